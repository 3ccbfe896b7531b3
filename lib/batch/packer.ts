// Turns runs of an array into packed items.

import type { Engine } from '../engine/engine.js';
import { type ItemRules, itemTooLarge, type PlainItem, plainItem } from '../items/item.js';
import type { Packed } from '../items/packed.js';
import { lengthOf } from '../support/bytes.js';

const BYTES_PER_UNIT = 3;
/** What Engine.encodeJoined may write past the text. */
const SLACK = 16;

function unitsThatFit(bytes: number): number {
  return ((bytes - SLACK) / BYTES_PER_UNIT) | 0;
}

export interface Run {
  /** Valid until the packer is used again. */
  readonly items: Packed;
  /** What the element after these threw, when it was read or checked. */
  readonly failure?: { readonly error: unknown };
}

export class Packer {
  readonly #data: Uint8Array;
  readonly #offsets: Uint32Array;

  /** A run holds up to `maxItems`, and text of up to a third of `bytes` code units. */
  constructor(maxItems: number, bytes: number) {
    this.#data = new Uint8Array(bytes);
    this.#offsets = new Uint32Array(maxItems + 1);
  }

  /**
   * Packs source[from], source[from + 1], ... until `to`, the buffer or a bad item stops it.
   * Neighbouring strings are joined and encoded in one call, which costs a fraction of a call each.
   */
  pack(
    source: ArrayLike<unknown>,
    from: number,
    to: number,
    rules: ItemRules,
    engine: Engine,
  ): Run {
    const offsets = this.#offsets;
    const most = Math.min(to - from, offsets.length - 1);
    const { maxItemBytes } = rules;
    const exact = rules.normalize.length === 0;
    let data = this.#data;
    let count = 0;
    let encoded = 0; // items before this one are in `data`; the rest are in `text`
    let text = '';
    let units = 0;
    let room = unitsThatFit(data.length);
    let failure: Run['failure'];
    try {
      for (; count < most; count++) {
        const element = source[from + count];
        const item = exact && typeof element === 'string' ? element : plainItem(element, rules);
        const length = typeof item === 'string' ? item.length : lengthOf(item);
        if (length > maxItemBytes) throw itemTooLarge(rules);
        if (units + length > room) {
          if (count > 0) break;
          data = new Uint8Array(length * BYTES_PER_UNIT + SLACK);
          room = length;
        }
        if (typeof item === 'string') {
          text += item;
          units += length;
          offsets[count + 1] = units;
        } else {
          this.#encode(text, encoded, count, data, engine);
          data.set(item, offsets[count]);
          offsets[count + 1] = offsets[count] + length;
          encoded = count + 1;
          text = '';
          units = 0;
          room = unitsThatFit(data.length - offsets[encoded]);
        }
      }
    } catch (error) {
      failure = { error };
    }
    this.#encode(text, encoded, count, data, engine);
    return { items: { data, layout: offsets, count }, failure };
  }

  #encode(text: string, from: number, to: number, data: Uint8Array, engine: Engine): void {
    if (from === to) return;
    const start = this.#offsets[from];
    const ends = this.#offsets.subarray(from + 1, to + 1);
    engine.encodeJoined(text, ends, start === 0 ? data : data.subarray(start));
    if (start > 0) for (let i = 0; i < ends.length; i++) ends[i] += start;
  }
}

/** An iterator may hand out one buffer again and again, so bytes that wait must be copied. */
export function keepItem(item: unknown, rules: ItemRules): PlainItem {
  if (typeof item === 'string') return item;
  const plain = plainItem(item, rules);
  if (typeof plain === 'string') return plain;
  if (lengthOf(plain) > rules.maxItemBytes) throw itemTooLarge(rules);
  return new Uint8Array(plain);
}
