// The changes that a filter may make to string items. Saved filters depend on every detail.

import { rangeError } from '../support/errors.js';
import { canonicalAddress } from './address.js';
import { toDomain } from './domain.js';
import { canonicalUrl } from './url.js';

/** A change made to every string item before it is used. */
export type Normalization = 'trim' | 'nfc' | 'lowercase' | 'hex' | 'domain' | 'ip' | 'url';

/** @internal In the order of the header's flags, which go on in its extension. */
export const NORMALIZATIONS: readonly Normalization[] = [
  'trim',
  'nfc',
  'lowercase',
  'hex',
  'domain',
  'ip',
  'url',
];

const [TRIM, NFC, LOWERCASE, HEX, DOMAIN, IP, URL] = [1, 2, 4, 8, 16, 32, 64];

/** @internal These change only text with a colon in it, and the addon does not know them. */
export const COLON_STEPS = IP | URL;

/** @internal Bit i stands for NORMALIZATIONS[i], here and in native/core/ascii.h. */
export function stepBits(normalize: readonly Normalization[]): number {
  return normalize.reduce((steps, step) => steps | (1 << NORMALIZATIONS.indexOf(step)), 0);
}

const SINCE: Readonly<Record<Normalization, number>> = {
  trim: 1,
  nfc: 1,
  lowercase: 1,
  hex: 2,
  domain: 2,
  ip: 3,
  url: 3,
};

/** @internal The first format version that has them all. */
export const versionFor = (steps: readonly Normalization[]): number =>
  Math.max(1, ...steps.map((step) => SINCE[step]));

const NOT_HEX = /[^0-9a-fA-F]/;

/** @internal Over four times what Unicode's stream-safe format allows. */
export const MAX_MARKS = 128;
/** All that can attach to the character before it: marks, Hangul vowels and finals, and two Kirat Rai vowels. */
const MARK = String.raw`[\p{M}\u1161-\u1175\u11a8-\u11c2\u{16d67}\u{16d68}]`;
const TOO_MANY_MARKS = new RegExp(`(?<!${MARK})${MARK}{${MAX_MARKS + 1}}`, 'u');
const MAY_BE_MARK = /[\u0300-\uffff]/;

/** @internal Sorting and composing a run of marks takes quadratic time, which a caller must not control. */
export function hasTooManyMarks(text: string, bits: number): boolean {
  return (
    (bits & NFC) !== 0 &&
    text.length > MAX_MARKS &&
    MAY_BE_MARK.test(text) &&
    TOO_MANY_MARKS.test(text)
  );
}

/** @internal */
export function isHexPairs(text: string): boolean {
  return text.length % 2 === 0 && !NOT_HEX.test(text);
}

/**
 * @internal Lowercasing can leave text uncomposed, so composing comes before and after it. IDNA
 * comes before it too, since the two disagree on a final sigma and resolvers follow IDNA.
 */
export function normalizeText(text: string, bits: number): string | Uint8Array {
  if (hasTooManyMarks(text, bits)) {
    throw rangeError(
      'ERR_ITEM_TOO_LARGE',
      `The item has more than ${MAX_MARKS} combining marks in a row, which is the limit with ` +
        "normalize: ['nfc']. No language needs as many, so reject this input.",
    );
  }
  let result = bits & TRIM ? text.trim() : text;
  if (bits & NFC) result = result.normalize();
  if (bits & IP) result = canonicalAddress(result);
  if (bits & URL) result = canonicalUrl(result);
  if (bits & (DOMAIN | LOWERCASE)) {
    const lower = (bits & DOMAIN ? toDomain(result) : undefined) ?? result.toLowerCase();
    result = bits & NFC && lower !== result ? lower.normalize() : lower;
  }
  return bits & HEX && isHexPairs(result) ? Buffer.from(result, 'hex') : result;
}
