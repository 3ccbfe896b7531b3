// Hands a list's batches to a filter that adds them on another thread.
import { setImmediate } from 'node:timers/promises';
import type { Items } from '../items/packed.js';
import type { Batch } from './batch.js';
import type { PackedValues } from './reading.js';

/** Handing a batch to another thread costs as much as adding a few thousand items. */
const MIN_ITEMS = 8192;
const MIN_BYTES = 256 * 1024;

function join(pieces: readonly PackedValues[], count: number): PackedValues {
  if (pieces.length === 1) return pieces[0];
  const offsets = new Uint32Array(count + 1);
  let at = 0;
  for (const piece of pieces) {
    const start = offsets[at];
    for (let i = 1; i < piece.offsets.length; i++) offsets[++at] = start + piece.offsets[i];
  }
  const used = pieces.map((piece) => piece.data.subarray(0, piece.offsets.at(-1)));
  return { data: Buffer.concat(used), offsets };
}

/** Joins short packed batches, such as range files give. */
async function* joined(batches: AsyncIterable<Batch>): AsyncGenerator<Items> {
  const waiting: PackedValues[] = [];
  let [count, bytes] = [0, 0];
  const take = (): PackedValues => {
    const values = join(waiting.splice(0), count);
    [count, bytes] = [0, 0];
    return values;
  };
  for await (const { items } of batches) {
    if ('data' in items) {
      waiting.push(items);
      count += items.offsets.length - 1;
      bytes += items.offsets[items.offsets.length - 1];
      if (count >= MIN_ITEMS || bytes >= MIN_BYTES) yield take();
    } else {
      if (count > 0) yield take();
      yield items;
    }
  }
  if (count > 0) yield take();
}

/** Prepares each value while the one before it is in use on another thread. */
async function* oneAhead<T>(values: AsyncGenerator<T>): AsyncGenerator<T> {
  try {
    for (let current = await values.next(); !current.done; ) {
      // Deferred, so that the consumer hands its work off first.
      const upcoming = setImmediate().then(() => values.next());
      upcoming.catch(() => undefined); // it is thrown below, in its turn
      yield current.value;
      current = await upcoming;
    }
  } finally {
    values.return(undefined).catch(() => undefined);
  }
}

export function feed(batches: AsyncIterable<Batch>): AsyncGenerator<Items> {
  return oneAhead(joined(batches));
}
