// Many items in one buffer.
import { types } from 'node:util';
import { assertAttached, viewBytes, viewWords } from '../support/bytes.js';
import { rangeError } from '../support/errors.js';
import { integer, type Options, refuse, wrongType } from '../support/validate.js';
import type { Item } from './item.js';

/** Items side by side in one buffer, read in place. */
export type PackedItems =
  | {
      readonly data: Uint8Array;
      /** n + 1 entries, as in Arrow: item i is `data[offsets[i]]` up to `data[offsets[i + 1]]`. */
      readonly offsets: Uint32Array | Int32Array;
    }
  | {
      readonly data: Uint8Array;
      /** Every item's length. */
      readonly width: number;
    };

/** A batch. A bare string or Uint8Array is one item, not a batch, and is refused. */
export type Items = (Iterable<Item> & object) | PackedItems;

/** Packed items in plain views. Engines still check each offset as they use it. */
export interface Packed {
  readonly data: Uint8Array;
  /** Offsets, or the width of every item. */
  readonly layout: Uint32Array | number;
  readonly count: number;
}

/** @internal */
export function badOffsets(index?: number): RangeError {
  const which = index === undefined ? 'an item' : `item ${index}`;
  return rangeError(
    'ERR_INVALID_OFFSETS',
    `The offsets of ${which} run backwards or outside data. Give n + 1 rising offsets for n items.`,
  );
}

/** @internal */
export function readPacked(value: Options): Packed {
  const { data: given, offsets, width } = value;
  const data = viewBytes('data', given);
  if (offsets === undefined) {
    const size = integer('Without offsets, width', width, 1);
    if (data.length % size !== 0) {
      throw rangeError(
        'ERR_INVALID_OFFSETS',
        `data has ${data.length} bytes, which is not a whole number of ${size}-byte items.`,
      );
    }
    return { data, layout: size, count: data.length / size };
  }
  refuse({ width }, ['width'], 'with offsets');
  if (!types.isUint32Array(offsets) && !types.isInt32Array(offsets)) {
    throw wrongType('offsets', 'a Uint32Array or Int32Array', offsets);
  }
  const layout = viewWords('offsets', offsets);
  const count = layout.length - 1;
  // Read as unsigned, a negative offset anywhere makes the last one negative or breaks the order.
  if (count < 0 || offsets[count] < 0 || layout[0] > data.length) throw badOffsets();
  return { data, layout, count };
}

/** @internal */
export function startOf({ layout }: Packed, index: number): number {
  return typeof layout === 'number' ? index * layout : layout[index];
}

/** @internal Items [from, to), without copying. Throws if their buffers have gone. */
export function slicePacked(items: Packed, from: number, to: number = items.count): Packed {
  const { data, layout } = items;
  assertAttached('data', data);
  if (typeof layout === 'number') {
    return { data: data.subarray(from * layout, to * layout), layout, count: to - from };
  }
  assertAttached('offsets', layout);
  return { data, layout: layout.subarray(from, to + 1), count: to - from };
}

/** @internal How many items come before the first with bad offsets. */
export function countWellPlaced({ data, layout, count }: Packed): number {
  if (typeof layout === 'number') return count;
  let good = 0;
  while (good < count && layout[good] <= layout[good + 1] && layout[good + 1] <= data.length)
    good++;
  return good;
}

/** @internal A copy of some items, whose offsets have been checked. */
export function pickPacked(items: Packed, picks: readonly number[]): Packed {
  const layout = new Uint32Array(picks.length + 1);
  for (const [i, pick] of picks.entries()) {
    layout[i + 1] = layout[i] + startOf(items, pick + 1) - startOf(items, pick);
  }
  const data = new Uint8Array(layout[picks.length]);
  for (const [i, pick] of picks.entries()) {
    let from = startOf(items, pick);
    for (let to = layout[i]; to < layout[i + 1]; ) data[to++] = items.data[from++];
  }
  return { data, layout, count: picks.length };
}
