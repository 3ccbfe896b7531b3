import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { KEPT } from './journal.mjs';
import { key, kf } from './library.mjs';
import { temporaryFolder } from './process.mjs';

/** A path for a filter of one kind. Whatever `open` gives is closed after the test. */
export function keptFile(kind, capacity = 1000, more = {}) {
  const folder = temporaryFolder();
  const path = join(folder, 'f.kf');
  const [Filter, base] = KEPT[kind](capacity);
  const options = { ...base, ...more };
  async function open(changes, at = path) {
    const filter = await Filter.open(at, { ...options, ...changes });
    onTestFinished(() => filter.close());
    return filter;
  }
  const bytes = () => fs.readFileSync(path);
  /** The filter that a kill at this moment would leave. */
  const survivor = (changes) =>
    kf.deserializeFilter(bytes(), { key, clock: options.clock, ...changes });
  return { Filter, options, folder, path, open, bytes, survivor };
}

export async function until(condition) {
  for (const end = performance.now() + 20_000; !(await condition()); await setTimeout(5)) {
    if (performance.now() > end) throw new Error(`It never came true: ${condition}`);
  }
}
