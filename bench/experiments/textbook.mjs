// The paper's filters with their hash functions left open. With a public hash they are the
// unprotected filters; with a random function they are what the simulators run.

/** @param {Uint8Array} table @param {number} position @returns {boolean} */
export const isSet = (table, position) => ((table[position >>> 3] >> (position & 7)) & 1) === 1;

/**
 * A well-mixed public hash of a 32-bit item: two multiply and xor-shift rounds for each position.
 * @param {{ bits: number, hashes: number }} params @returns {(item: number) => number[]}
 */
export function publicHash({ bits, hashes }) {
  const mix = (value) => {
    const half = Math.imul(value ^ (value >>> 16), 0x7feb352d);
    const whole = Math.imul(half ^ (half >>> 15), 0x846ca68b);
    return (whole ^ (whole >>> 16)) >>> 0;
  };
  return (item) => {
    const positions = [];
    for (let i = 1; i <= hashes; i++) positions.push(mix(mix(item) + i * 0x9e3779b9) % bits);
    return positions;
  };
}

export class TextbookBloom {
  /** @param {{ bits: number }} params @param {(item: unknown) => number[]} positionsOf */
  constructor({ bits }, positionsOf) {
    this.table = new Uint8Array(Math.ceil(bits / 8));
    this.positionsOf = positionsOf;
  }

  /** @param {unknown} item */
  add(item) {
    for (const at of this.positionsOf(item)) this.table[at >>> 3] |= 1 << (at & 7);
  }

  /** @param {unknown} item @returns {boolean} */
  has(item) {
    return this.positionsOf(item).every((at) => isSet(this.table, at));
  }

  /** @returns {Uint8Array} */
  reveal() {
    return this.table.slice();
  }
}

/** The original cuckoo filter, unwrapped: one function finds both an item's bucket and a tag's. */
export class TextbookCuckoo {
  #stash = 0;

  /**
   * @param {{ buckets: number, slots: number }} params Tags have 16 bits.
   * @param {(item: unknown) => number} tagOf @param {(value: unknown) => number} indexOf
   * @param {import('../support/random.mjs').Random} random
   */
  constructor({ buckets, slots }, tagOf, indexOf, random) {
    Object.assign(this, { slots, tagOf, indexOf, random, tags: new Uint16Array(buckets * slots) });
  }

  #bucket(index) {
    return this.tags.subarray(index * this.slots, (index + 1) * this.slots);
  }

  #place(index, tag) {
    const slot = this.#bucket(index).indexOf(0);
    if (slot >= 0) this.#bucket(index)[slot] = tag;
    return slot >= 0;
  }

  #homes(item) {
    return [this.indexOf(item), this.indexOf(item) ^ this.indexOf(this.tagOf(item))];
  }

  /** @param {unknown} item @returns {boolean} */
  has(item) {
    const tag = this.tagOf(item);
    return tag === this.#stash || this.#homes(item).some((at) => this.#bucket(at).includes(tag));
  }

  /** @param {unknown} item */
  add(item) {
    let tag = this.tagOf(item);
    const homes = this.#homes(item);
    if (this.#stash !== 0 || this.has(item) || homes.some((at) => this.#place(at, tag))) return;
    let index = homes[this.random.below(2)];
    for (let kick = 0; kick < 500; kick++) {
      const [bucket, slot] = [this.#bucket(index), this.random.below(this.slots)];
      [bucket[slot], tag] = [tag, bucket[slot]];
      index ^= this.indexOf(tag);
      if (this.#place(index, tag)) return;
    }
    this.#stash = tag;
  }

  /** @returns {Uint8Array} Laid out as the package lays it out, without the stash. */
  reveal() {
    return new Uint8Array(this.tags.slice().buffer);
  }
}
