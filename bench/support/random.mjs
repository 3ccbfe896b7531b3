import { createCipheriv, createHash } from 'node:crypto';

/** Seeded randomness, from an AES-CTR stream. */
export class Random {
  #stream;
  #buffer = Buffer.alloc(0);
  #at = 0;

  /** @param {string} seed */
  constructor(seed) {
    const key = createHash('sha256').update(seed).digest();
    this.#stream = createCipheriv('aes-256-ctr', key, Buffer.alloc(16));
  }

  /** @param {number} count @returns {Buffer} */
  bytes(count) {
    return this.#stream.update(Buffer.alloc(count));
  }

  /** @param {number} limit @returns {number} An integer in [0, limit). */
  below(limit) {
    if (this.#at === this.#buffer.length) [this.#buffer, this.#at] = [this.bytes(6000), 0];
    this.#at += 6;
    return Math.floor((this.#buffer.readUIntLE(this.#at - 6, 6) / 2 ** 48) * limit);
  }

  /** @param {number} count @param {number} limit @returns {number[]} */
  distinct(count, limit) {
    const values = new Set();
    while (values.size < count) values.add(this.below(limit));
    return [...values];
  }
}

/**
 * A function whose values are drawn when first asked for.
 * @template K, V @param {(input: K) => V} draw @returns {(input: K) => V}
 */
export function lazily(draw) {
  const values = new Map();
  return (input) => values.get(input) ?? values.set(input, draw(input)).get(input);
}
