// What `build` and `add` have in common: feeding a list to a filter, and reporting on it.
import { setImmediate } from 'node:timers/promises';
import type { Filter } from '../filters/filter.js';
import type { Items } from '../items/packed.js';
import { FilterFullError } from '../support/errors.js';
import { formatCount } from '../support/numbers.js';
import { CliError } from './failure.js';
import type { Batch } from './input/list.js';
import { formatBytes, formatChance, type Progress, report, warn } from './output.js';

/** Prepares each value while the one before it is in use on another thread. */
async function* oneAhead<T>(values: AsyncIterable<T>): AsyncGenerator<T> {
  const iterator = values[Symbol.asyncIterator]();
  for (let current = await iterator.next(); !current.done; ) {
    // Deferred, so that the consumer hands its work off first.
    const upcoming = setImmediate().then(() => iterator.next());
    upcoming.catch(() => undefined); // it is thrown below, in its turn
    yield current.value;
    current = await upcoming;
  }
}

export class Intake {
  lines = 0;
  #blank = 0;
  #padded = 0;
  #firstPadded: number | undefined;

  async *itemsOf(batches: AsyncIterable<Batch>, progress: Progress): AsyncGenerator<Items> {
    try {
      for await (const batch of oneAhead(batches)) {
        const padded = batch.paddedLines();
        this.#blank += batch.blank;
        this.#padded += padded.length;
        this.#firstPadded ??= padded[0];
        yield batch.items;
        this.lines += batch.count;
        progress.show(this.lines);
      }
    } finally {
      progress.clear();
    }
  }

  report(flags: { json?: boolean }, file: string, filter: Filter, added: number): Promise<void> {
    if (this.lines === 0) warn('The input has no items.');
    if (this.#blank > 0) {
      warn(`${formatCount(this.#blank)} of the lines held only spaces or tabs and were skipped.`);
    }
    if (this.#padded > 0) {
      warn(
        `${formatCount(this.#padded)} of the lines start or end with white space, first line ` +
          `${this.#firstPadded}. It counts as part of the item, unless you build with --trim.`,
      );
    }
    const { count, byteLength: bytes, falsePositiveRate, keyId } = filter;
    return report(
      flags,
      { file, lines: this.lines, added, count, bytes, falsePositiveRate, keyId },
      `${file}: ${formatCount(this.lines)} lines, ${formatCount(added)} new items, ` +
        `${formatBytes(bytes)}, false-positive rate now ${formatChance(falsePositiveRate)}`,
    );
  }
}

/** Rethrows an error in the command line's terms. */
export function explainRefusal(error: unknown): never {
  const { code } = error as NodeJS.ErrnoException;
  if (error instanceof FilterFullError) {
    throw new CliError(
      'The items do not fit, and no file was changed. Build with a larger --capacity.',
    );
  }
  if (code === 'ERR_BUDGET_EXCEEDED') {
    throw new CliError(
      "The filter's budget is spent. Build it again, or with more --max-operations.",
    );
  }
  throw error;
}
