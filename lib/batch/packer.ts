// Turns runs of an array into packed items.
import { types } from 'node:util';
import type { Engine } from '../engine/engine.js';
import {
  type ItemRules,
  itemTooLarge,
  normalizeItem,
  type PlainItem,
  plainItem,
} from '../items/item.js';
import { COLON_STEPS, stepBits } from '../items/normalize.js';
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

/** What Engine.encodeIntegers needs for each. */
const DIGIT_BYTES = 32;

type Elements = ArrayLike<unknown>;

export class Packer {
  readonly #data: Uint8Array;
  readonly #offsets: Uint32Array;
  #numbers: Float64Array | undefined;
  /** Whether the last run that needed normalising was ASCII. It only picks the faster way. */
  #expectsAscii = true;

  /** A run holds up to `maxItems`, and text of up to a third of `bytes` code units. */
  constructor(maxItems: number, bytes: number) {
    this.#data = new Uint8Array(bytes);
    this.#offsets = new Uint32Array(maxItems + 1);
  }

  /** Packs source[from], source[from + 1], ... until `to`, the buffer or a bad item stops it. */
  pack(source: Elements, from: number, to: number, rules: ItemRules, engine: Engine): Run {
    const most = Math.min(to - from, this.#offsets.length - 1);
    const { normalize } = rules;
    let count = 0;
    try {
      // Of the normalisations, only hex changes digits.
      if (typeof source[from] !== 'string' && !normalize.includes('hex')) {
        count = this.#packIntegers(source, from, most, engine);
      } else if (normalize.length > 0 && this.#expectsAscii) {
        count = this.#packAscii(source, from, most, rules, engine);
      }
    } catch {
      // An element could not be read. The general way meets that again, after the items before it.
    }
    if (count > 0) return { items: { data: this.#data, layout: this.#offsets, count } };
    return this.#packAny(source, from, most, rules, engine);
  }

  /** Returns how many it packed, or 0 if the elements are not mostly integers. */
  #packIntegers(source: Elements, from: number, limit: number, engine: Engine): number {
    if (!engine.encodeIntegers) return 0;
    const most = Math.min(limit, Math.floor(this.#data.length / DIGIT_BYTES));
    this.#numbers ??= new Float64Array(this.#offsets.length);
    const numbers = this.#numbers;
    let values: Float64Array | BigInt64Array | BigUint64Array;
    if (types.isTypedArray(source)) {
      const run = Uint8Array.prototype.subarray.call(source, from, from + most) as unknown;
      if (types.isBigInt64Array(run) || types.isBigUint64Array(run)) {
        values = run;
      } else {
        numbers.set(run as ArrayLike<number>);
        values = numbers.subarray(0, lengthOf(run as Uint8Array));
      }
    } else {
      for (let i = 0; i < most; i++) {
        const element = source[from + i];
        if (typeof element !== 'number') return 0;
        numbers[i] = element;
      }
      values = numbers.subarray(0, most);
    }
    return engine.encodeIntegers(values, this.#offsets.subarray(1, most + 1), this.#data);
  }

  /** Leaves the normalising to the engine. Returns how many it packed, or 0 if not all are ASCII strings. */
  #packAscii(
    source: Elements,
    from: number,
    most: number,
    rules: ItemRules,
    engine: Engine,
  ): number {
    if (!engine.normalizeJoined) return 0;
    const offsets = this.#offsets;
    const room = unitsThatFit(this.#data.length);
    let text = '';
    let units = 0;
    let count = 0;
    for (; count < most; count++) {
      const element = source[from + count];
      if (typeof element !== 'string') return 0;
      units += element.length;
      if (units > room) break;
      text += element;
      offsets[count + 1] = units;
    }
    if (stepBits(rules.normalize) & COLON_STEPS && text.includes(':')) return 0;
    return engine.normalizeJoined(text, offsets.subarray(1, count + 1), this.#data, rules.normalize)
      ? count
      : 0;
  }

  /** Neighbouring strings are joined and encoded in one call, which costs a fraction of a call each. */
  #packAny(source: Elements, from: number, most: number, rules: ItemRules, engine: Engine): Run {
    const offsets = this.#offsets;
    const { maxItemBytes } = rules;
    const steps = stepBits(rules.normalize);
    const exact = steps === 0;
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
        const item =
          exact && typeof element === 'string'
            ? element
            : normalizeItem(plainItem(element, rules), steps);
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
    const isAscii = this.#encode(text, encoded, count, data, engine);
    if (!exact) this.#expectsAscii = isAscii;
    return { items: { data, layout: offsets, count }, failure };
  }

  /** Returns whether the text was ASCII. */
  #encode(text: string, from: number, to: number, data: Uint8Array, engine: Engine): boolean {
    if (from === to) return true;
    const start = this.#offsets[from];
    const ends = this.#offsets.subarray(from + 1, to + 1);
    const isAscii = engine.encodeJoined(text, ends, start === 0 ? data : data.subarray(start));
    if (start > 0) for (let i = 0; i < ends.length; i++) ends[i] += start;
    return isAscii;
  }
}

/** An iterator may hand out one buffer again and again, so bytes that wait must be copied. */
export function keepItem(item: unknown, rules: ItemRules): PlainItem {
  const plain = plainItem(item, rules);
  if (typeof plain === 'string') return plain;
  if (lengthOf(plain) > rules.maxItemBytes) throw itemTooLarge(rules);
  return new Uint8Array(plain);
}
