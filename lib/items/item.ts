// What counts as an item, and which bytes it stands for.
import { types } from 'node:util';
import { assertAttached } from '../support/bytes.js';
import { rangeError, typeError } from '../support/errors.js';
import {
  describeType,
  type Options,
  oneOf,
  optionalInteger,
  wrongType,
} from '../support/validate.js';
import { NORMALIZATIONS, type Normalization, normalizeText } from './normalize.js';

/**
 * Bytes are themselves, a string is its UTF-8, and a safe integer or a bigint is its decimal text:
 * `42`, `42n`, `'42'` and `Buffer.from('42')` are one item.
 */
export type Item = string | Uint8Array | number | bigint;

/** How a filter reads its items. Both options are saved with it. */
export interface ItemOptions {
  /** The longest item, in bytes. Default 65,536; at most 16 MiB. */
  readonly maxItemBytes?: number;
  /** Applied to strings and to integers' digits, never to bytes. By default items are exact. */
  readonly normalize?: readonly Normalization[];
}

export type ItemRules = Required<ItemOptions>;

/** An item as engines take it. */
export type PlainItem = string | Uint8Array;

/** @internal */
export const ITEM_OPTIONS: readonly string[] = ['maxItemBytes', 'normalize'];

/** @internal */
export const MAX_ITEM_BYTES = 16 * 1024 * 1024;

/** @internal */
export function readMaxItemBytes(value: unknown): number {
  return optionalInteger('maxItemBytes', value, 1, MAX_ITEM_BYTES) ?? 65_536;
}

/** @internal */
export function readItemRules(options: Options): ItemRules {
  const { normalize = [] } = options;
  if (!Array.isArray(normalize)) throw wrongType('normalize', 'an array', normalize);
  const steps = Array.from(normalize, (step) => oneOf('Each of normalize', step, NORMALIZATIONS));
  return {
    maxItemBytes: readMaxItemBytes(options.maxItemBytes),
    normalize: NORMALIZATIONS.filter((step) => steps.includes(step)),
  };
}

/** @internal The rules alone. They are read for every item, so all must have one shape to V8. */
export function rulesOf({ maxItemBytes, normalize }: ItemRules): ItemRules {
  return { maxItemBytes, normalize };
}

/** A byte is at most two hex digits, and two decimal digits are under 7 bits. */
const MAX_BITS_PER_BYTE = 7;

/** Writing out a bigint takes more than linear time, so one that cannot fit is refused first. */
function digitsOf(item: bigint, rules: ItemRules): string {
  const bits = MAX_BITS_PER_BYTE * rules.maxItemBytes + 1;
  if (BigInt.asIntN(bits, item) !== item) throw itemTooLarge(rules);
  return `${item}`;
}

/** @internal Checked, and not yet normalised. */
export function plainItem(item: unknown, rules: ItemRules): PlainItem {
  if (typeof item === 'string') return item;
  if (types.isUint8Array(item)) {
    assertAttached('The item', item);
    return item;
  }
  if (Number.isSafeInteger(item)) return `${item}`;
  if (typeof item === 'bigint') return digitsOf(item, rules);
  const got = typeof item === 'number' ? 'a fraction or an unsafe number' : describeType(item);
  throw typeError(
    'ERR_INVALID_ARG_TYPE',
    `An item must be a string, a Uint8Array, a safe integer or a bigint, got ${got}.`,
  );
}

/** @internal `steps` is what stepBits gives. */
export function normalizeItem(item: PlainItem, steps: number): PlainItem {
  return steps !== 0 && typeof item === 'string' ? normalizeText(item, steps) : item;
}

/** @internal */
export function itemTooLarge({ maxItemBytes }: ItemRules): RangeError {
  return rangeError(
    'ERR_ITEM_TOO_LARGE',
    `The item is longer than maxItemBytes (${maxItemBytes}). Hash long items first, or create ` +
      'the filter with a larger maxItemBytes.',
  );
}
