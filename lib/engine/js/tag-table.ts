// Cuckoo hashing of tags, as native/filters/tag_table.h does it.
import type { CuckooParams } from '../../kinds/cuckoo.js';
import type { DeletableParams } from '../../kinds/deletable.js';
import { Table } from './table.js';
import { type Expander, masksOf, scaleAt, scaleMixed } from './words.js';

const HALF = 2 ** 32;

/** Blocks that a walk expands at a time. Most walks end within them. */
const BLOCKS_PER_STEP = 8;

/** The tag in hand, as its low and high 32 bits. */
export const tag = new Uint32Array(2);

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

export abstract class TagTable extends Table {
  readonly #pairsByXor: boolean;
  readonly #lowMask: number;
  readonly #highMask: number;

  constructor(
    protected readonly params: CuckooParams | DeletableParams,
    maxCount: number,
  ) {
    super(params, maxCount);
    this.#pairsByXor = 2 ** Math.round(Math.log2(params.buckets)) === params.buckets;
    [this.#lowMask, this.#highMask] = masksOf(params.tagBits);
  }

  /** Takes item i's tag in hand and returns its first bucket. */
  protected locate(seeds: DataView, i: number): number {
    takeTag(seeds, 16 * i + 8, this.params.tagBits);
    return scaleAt(seeds, 16 * i, this.params.buckets);
  }

  protected otherBucket(bucket: number): number {
    const { buckets } = this.params;
    const h = scaleMixed(tag[0], tag[1], buckets);
    if (!this.#pairsByXor) return h >= bucket ? h - bucket : h - bucket + buckets;
    return ((bucket / HALF) ^ (h / HALF)) * HALF + ((bucket ^ h) >>> 0);
  }

  /** Whether the slot at a bit position holds this value. */
  protected slotIs(position: number, low: number, high: number): boolean {
    return (
      ((this.image.bitsAt(position) ^ low) & this.#lowMask) === 0 &&
      ((this.image.bitsAt(position + 32) ^ high) & this.#highMask) === 0
    );
  }

  /** The bit position of the bucket's first slot that holds this value, or -1. */
  #find(bucket: number, low: number, high: number): number {
    const { slots, tagBits } = this.params;
    let position = bucket * slots * tagBits;
    for (let slot = 0; slot < slots; slot++, position += tagBits) {
      if (this.slotIs(position, low, high)) return position;
    }
    return -1;
  }

  /** The same for the tag in hand, in its first bucket or else in its other. */
  protected findTag(first: number): number {
    const position = this.#find(first, tag[0], tag[1]);
    return position >= 0 ? position : this.#find(this.otherBucket(first), tag[0], tag[1]);
  }

  /** Exchanges the tag in hand with the one in a slot. */
  protected swap(position: number): void {
    const low = this.image.bitsAt(position) & this.#lowMask;
    const high = this.image.bitsAt(position + 32) & this.#highMask;
    this.image.flip(position, low ^ tag[0]);
    if (this.#highMask !== 0) this.image.flip(position + 32, high ^ tag[1]);
    tag[0] = low;
    tag[1] = high;
  }

  #placeIn(bucket: number): boolean {
    const position = this.#find(bucket, 0, 0);
    if (position >= 0) this.swap(position);
    return position >= 0;
  }

  protected place(first: number): boolean {
    return this.#placeIn(first) || this.#placeIn(this.otherBucket(first));
  }

  /**
   * Kicks tags on until one finds room. If one is still in hand after maxKicks, it returns the
   * positions that it swapped. Word 2 picks the bucket to start from, and word 3 + g the slot of kick g.
   */
  protected walk(
    prf: Expander,
    seeds: DataView,
    item: number,
    first: number,
  ): number[] | undefined {
    const { slots, tagBits, maxKicks } = this.params;
    const path: number[] = [];
    let words = prf.expand(seeds, [item], 1, BLOCKS_PER_STEP);
    let bucket = words.getUint8(0) % 2 === 1 ? this.otherBucket(first) : first;
    for (let word = 3; word < maxKicks + 3; word++) {
      const index = (word - 2) % (2 * BLOCKS_PER_STEP);
      if (index === 0) words = prf.expand(seeds, [item], word / 2, BLOCKS_PER_STEP);
      const position = (bucket * slots + scaleAt(words, 8 * index, slots)) * tagBits;
      path.push(position);
      this.swap(position);
      bucket = this.otherBucket(bucket);
      if (this.#placeIn(bucket)) return undefined;
    }
    return path;
  }
}
