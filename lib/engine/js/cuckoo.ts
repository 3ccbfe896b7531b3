import { type CuckooParams, STASH_BYTES } from '../../kinds/cuckoo.js';
import { Table } from './table.js';
import { type Expander, masksOf, scaleAt, scaleMixed } from './words.js';

const HALF = 2 ** 32;

/** Blocks that a walk expands at a time. Most walks end within them. */
const BLOCKS_PER_STEP = 8;

/** The tag in hand, as its low and high 32 bits. */
const tag = new Uint32Array(2);

/** tag = 1 + scale(word, 2^bits - 1) */
function takeTag(words: DataView, offset: number, bits: number): void {
  if (bits <= 32) {
    tag[0] = 1 + scaleAt(words, offset, 2 ** bits - 1);
    tag[1] = 0;
    return;
  }
  const value = 1n + ((words.getBigUint64(offset, true) * ((1n << BigInt(bits)) - 1n)) >> 64n);
  tag[0] = Number(BigInt.asUintN(32, value));
  tag[1] = Number(value >> 32n);
}

export class CuckooTable extends Table {
  readonly #params: CuckooParams;
  readonly #pairsByXor: boolean;
  readonly #lowMask: number;
  readonly #highMask: number;
  readonly #stashAt: number;

  constructor(params: CuckooParams, maxCount: number) {
    super(params, maxCount);
    this.#params = params;
    this.#pairsByXor = 2 ** Math.round(Math.log2(params.buckets)) === params.buckets;
    [this.#lowMask, this.#highMask] = masksOf(params.tagBits);
    this.#stashAt = this.image.size - STASH_BYTES;
  }

  /** The bit position of the bucket's first slot that holds this value, or -1. */
  #find(bucket: number, low: number, high: number): number {
    const { slots, tagBits } = this.#params;
    let position = bucket * slots * tagBits;
    for (let slot = 0; slot < slots; slot++, position += tagBits) {
      if (((this.image.bitsAt(position) ^ low) & this.#lowMask) !== 0) continue;
      if (((this.image.bitsAt(position + 32) ^ high) & this.#highMask) === 0) return position;
    }
    return -1;
  }

  /** Exchanges the tag in hand with the one in a slot. */
  #swap(position: number): void {
    const low = this.image.bitsAt(position) & this.#lowMask;
    const high = this.image.bitsAt(position + 32) & this.#highMask;
    this.image.flip(position, low ^ tag[0]);
    if (this.#highMask !== 0) this.image.flip(position + 32, high ^ tag[1]);
    tag[0] = low;
    tag[1] = high;
  }

  #placeIn(bucket: number): boolean {
    const position = this.#find(bucket, 0, 0);
    if (position >= 0) this.#swap(position);
    return position >= 0;
  }

  #otherBucket(bucket: number): number {
    const { buckets } = this.#params;
    const h = scaleMixed(tag[0], tag[1], buckets);
    if (!this.#pairsByXor) return h >= bucket ? h - bucket : h - bucket + buckets;
    return ((bucket / HALF) ^ (h / HALF)) * HALF + ((bucket ^ h) >>> 0);
  }

  #stashIs(low: number, high: number): boolean {
    const { view } = this.image;
    return (
      view.getUint32(this.#stashAt, true) === low &&
      view.getUint32(this.#stashAt + 4, true) === high
    );
  }

  /** Takes item i's tag in hand and returns its first bucket. */
  #locate(seeds: DataView, i: number): number {
    takeTag(seeds, 16 * i + 8, this.#params.tagBits);
    return scaleAt(seeds, 16 * i, this.#params.buckets);
  }

  #holds(first: number): boolean {
    return (
      this.#find(first, tag[0], tag[1]) >= 0 ||
      this.#find(this.#otherBucket(first), tag[0], tag[1]) >= 0 ||
      this.#stashIs(tag[0], tag[1])
    );
  }

  hasMany(_prf: Expander, seeds: DataView, count: number, out: Uint8Array): void {
    for (let i = 0; i < count; i++) out[i] = this.#holds(this.#locate(seeds, i)) ? 1 : 0;
  }

  addMany(prf: Expander, seeds: DataView, count: number, out: Uint8Array): number {
    for (let i = 0; i < count; i++) {
      const first = this.#locate(seeds, i);
      if (this.#holds(first)) {
        out[i] = 0;
        continue;
      }
      if (this.isFull()) return i;
      if (!this.#placeIn(first) && !this.#placeIn(this.#otherBucket(first))) {
        this.#evict(prf, seeds, i, first);
      }
      this.count++;
      out[i] = 1;
    }
    return count;
  }

  /** Word 2 picks the bucket to start from, and word 3 + g the slot of kick g. */
  #evict(prf: Expander, seeds: DataView, item: number, first: number): void {
    const { slots, tagBits, maxKicks } = this.#params;
    let words = prf.expand(seeds, [item], 1, BLOCKS_PER_STEP);
    let bucket = words.getUint8(0) % 2 === 1 ? this.#otherBucket(first) : first;
    for (let word = 3; word < maxKicks + 3; word++) {
      const index = (word - 2) % (2 * BLOCKS_PER_STEP);
      if (index === 0) words = prf.expand(seeds, [item], word / 2, BLOCKS_PER_STEP);
      this.#swap((bucket * slots + scaleAt(words, 8 * index, slots)) * tagBits);
      bucket = this.#otherBucket(bucket);
      if (this.#placeIn(bucket)) return;
    }
    this.image.flip(this.#stashAt * 8, tag[0]);
    this.image.flip(this.#stashAt * 8 + 32, tag[1]);
  }

  isFull(): boolean {
    return this.count >= this.maxCount || !this.#stashIs(0, 0);
  }

  occupied(): number {
    return this.#stashIs(0, 0) ? this.count : Math.max(0, this.count - 1);
  }
}
