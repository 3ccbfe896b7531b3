import { isHexPairs } from '../../items/normalize.js';

const DIGITS = new Int8Array(256).fill(-1);
for (const [value, digit] of [...'0123456789abcdef'].entries()) {
  DIGITS[digit.charCodeAt(0)] = value;
  DIGITS[digit.toUpperCase().charCodeAt(0)] = value;
}

export const hexDigit = (byte: number): number => DIGITS[byte];

/** Writes the bytes that text[from, to) spells at out[start]. Says whether it was all hex pairs. */
export function decodeHex(
  text: Uint8Array,
  from: number,
  to: number,
  out: Uint8Array,
  start: number,
): boolean {
  if ((to - from) % 2 !== 0) return false;
  let faults = 0;
  for (let at = from, next = start; at < to; at += 2) {
    const byte = (DIGITS[text[at]] << 4) | DIGITS[text[at + 1]];
    faults |= byte;
    out[next++] = byte;
  }
  return faults >= 0;
}

/** Hex as people write it, with spaces around it or after "0x". */
export function parseHex(text: string): Buffer | undefined {
  const digits = text.trim().replace(/^0x/i, '');
  return digits !== '' && isHexPairs(digits) ? Buffer.from(digits, 'hex') : undefined;
}
