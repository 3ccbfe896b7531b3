// Benchmark items, the same in every process. Different series share no item.
import { Random } from './random.mjs';

/** @typedef {{ data: Buffer, offsets: Uint32Array }} Packed */

const HEX = Buffer.from('0123456789abcdef');
const LETTERS = Buffer.from('abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_');

/** Each ? becomes a random character. An item takes one of its shape's patterns at random. */
const SHAPES = {
  '8 bytes': { alphabet: LETTERS, patterns: ['?'.repeat(8)] },
  '16 bytes': { alphabet: LETTERS, patterns: ['?'.repeat(16)] },
  'mixed-case domains': { alphabet: LETTERS, patterns: ['??????????.???????????????.example'] },
  'SHA-1 digests in hex': { alphabet: HEX, patterns: ['?'.repeat(40)] },
  '13-digit integers': { alphabet: Buffer.from('12345678'), patterns: ['?'.repeat(13)] },
  '12 bytes': { alphabet: LETTERS, patterns: ['?'.repeat(12)] },
  '80 bytes': { alphabet: LETTERS, patterns: ['?'.repeat(80)] },
  '36-character ids': { alphabet: HEX, patterns: ['????????-????-????-????-????????????'] },
  'URLs of 60 to 100 bytes': {
    alphabet: LETTERS,
    patterns: Array.from(
      { length: 41 },
      (_, i) => `https://????????.example/a/${'?'.repeat(33 + i)}`,
    ),
  },
  'non-ASCII text': {
    alphabet: LETTERS,
    patterns: [
      'Zürich-??????????-Straße',
      '東京都??????????新宿区',
      'пример-??????????',
      '🦀??????????',
    ],
  },
};

/** @param {keyof SHAPES} shape @param {number} count @param {number | string} series @returns {Packed} */
export function packedItems(shape, count, series) {
  const { alphabet } = SHAPES[shape];
  const patterns = SHAPES[shape].patterns.map((pattern) => Buffer.from(pattern));
  const random = new Random(`${shape} ${series}`);
  const choices = random.bytes(count);
  const offsets = new Uint32Array(count + 1);
  for (let i = 0; i < count; i++) {
    offsets[i + 1] = offsets[i] + patterns[choices[i] % patterns.length].length;
  }
  const data = random.bytes(offsets[count]);
  for (let i = 0, at = 0; i < count; i++) {
    const pattern = patterns[choices[i] % patterns.length];
    for (let j = 0; j < pattern.length; j++, at++) {
      data[at] = pattern[j] === 0x3f ? alphabet[data[at] & (alphabet.length - 1)] : pattern[j];
    }
  }
  return { data, offsets };
}

/** Flat strings, as a parser would give them. @param {Packed} packed @returns {string[]} */
export function stringsOf({ data, offsets }) {
  const strings = [];
  for (let i = 1; i < offsets.length; i++)
    strings.push(data.toString('utf8', offsets[i - 1], offsets[i]));
  return strings;
}

/**
 * Random 20-byte digests, a batch at a time.
 * @param {number} count @param {number | string} series @returns {Generator<{ data: Buffer, width: number }>}
 */
export function* digests(count, series) {
  const random = new Random(`digests ${series}`);
  for (let left = count; left > 0; left -= 50_000) {
    yield { data: random.bytes(20 * Math.min(left, 50_000)), width: 20 };
  }
}
