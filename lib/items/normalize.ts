// The changes that a filter may make to string items. Saved filters depend on every detail.
import { domainToASCII } from 'node:url';
import { rangeError } from '../support/errors.js';

/** A change made to every string item before it is used. */
export type Normalization = 'trim' | 'nfc' | 'lowercase' | 'hex' | 'domain';

/** @internal In the order of the header's flags. */
export const NORMALIZATIONS: readonly Normalization[] = [
  'trim',
  'nfc',
  'lowercase',
  'hex',
  'domain',
];

const [TRIM, NFC, LOWERCASE, HEX, DOMAIN] = [1, 2, 4, 8, 16];

/** @internal Bit i stands for NORMALIZATIONS[i], here and in native/core/ascii.h. */
export function stepBits(normalize: readonly Normalization[]): number {
  return normalize.reduce((steps, step) => steps | (1 << NORMALIZATIONS.indexOf(step)), 0);
}

/** @internal Whether a release that knows only format version 1 would leave one of these out. */
export function isNewInVersion2(steps: readonly Normalization[]): boolean {
  return steps.includes('hex') || steps.includes('domain');
}

const NOT_IN_A_DOMAIN = /[^\w.\-\u0080-\uffff]|^\.|\.\.|^$/;
const NON_ASCII = /[\u0080-\uffff]/;
const IGNORABLE = /\p{Default_Ignorable_Code_Point}/gu;
const NOT_HEX = /[^0-9a-fA-F]/;
/** Far past DNS's 253 characters. Punycode takes quadratic time, which a caller must not control. */
const MAX_IDNA_UNITS = 1024;

/**
 * Node's function parses a URL's host, so it would cut "a/b" short, decode "%2e" and read a last
 * label of digits as an address. The caller rules out the first two, and an added label the third.
 */
function idna(text: string): string {
  return domainToASCII(`${text}.a`).slice(0, -2);
}

/** @internal Lower-case ASCII with no final dot, or undefined if the text is no domain name. */
export function toDomain(text: string): string | undefined {
  if (NOT_IN_A_DOMAIN.test(text)) return undefined;
  let ascii: string;
  if (NON_ASCII.test(text)) {
    if (text.length > MAX_IDNA_UNITS && text.replace(IGNORABLE, '').length > MAX_IDNA_UNITS) {
      return undefined;
    }
    // IDNA refuses a few capitals whose small letters it takes.
    ascii = idna(text) || idna(text.toLowerCase());
    if (NOT_IN_A_DOMAIN.test(ascii)) return undefined;
  } else {
    ascii = text.toLowerCase();
  }
  return ascii.endsWith('.') ? ascii.slice(0, -1) : ascii;
}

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
  if (bits & (DOMAIN | LOWERCASE)) {
    const lower = (bits & DOMAIN ? toDomain(result) : undefined) ?? result.toLowerCase();
    result = bits & NFC && lower !== result ? lower.normalize() : lower;
  }
  return bits & HEX && isHexPairs(result) ? Buffer.from(result, 'hex') : result;
}
