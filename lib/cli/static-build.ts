// The part of `build` that is a static filter's own.
import type { BuildProgress } from '../batch/static/async.js';
import type { StaticAsyncOptions } from '../filters/options.js';
import { StaticFilter } from '../filters/static.js';
import type { Items } from '../items/packed.js';
import { Progress } from './output.js';

export interface StaticFlags {
  readonly maxBuildBytes?: number;
  readonly tempDir?: string;
}

export async function buildStatic(
  items: AsyncIterable<Items>,
  options: StaticAsyncOptions,
  { maxBuildBytes, tempDir }: StaticFlags,
): Promise<StaticFilter> {
  let line: Progress | undefined;
  const onProgress = ({ phase, done, total }: BuildProgress): void => {
    if (phase === 'reading') return; // the list shows that, in lines
    if (done === 0)
      line = new Progress(phase === 'solving' ? 'Solving' : 'Counting', total, 'items');
    line?.show(done);
  };
  try {
    return await StaticFilter.fromAsync(items, { ...options, maxBuildBytes, tempDir, onProgress });
  } catch (error) {
    // Without its code, since the message about the temporary folder says more than the general one.
    const { message } = error as Error;
    throw /\btempDir\b/.test(message) ? new Error(message) : error;
  } finally {
    line?.clear();
  }
}
