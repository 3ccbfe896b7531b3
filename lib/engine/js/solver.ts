// Solves one shard of a static table. native/filters/fuse_solver.cc does the same, and says why.
import { ITEM_SLOTS, MAX_ATTEMPTS, type StaticParams, shardBytes } from '../../kinds/static.js';
import { SEED_BYTES } from '../table.js';

import { Image } from './image.js';
import { FuseLayout } from './static.js';
import { inSteps, STEP, type Steps } from './steps.js';
import type { Expander } from './words.js';

const FIRST_FILL_BLOCK = 256;
const MAX_SLOT_ITEMS = 255;

const range = (from: number, to: number): number[] =>
  Array.from({ length: to - from }, (_, i) => from + i);

export class Solver {
  readonly image: Image;
  readonly #layout: FuseLayout;
  readonly #count: number;
  /** Each item's. */
  readonly #slots: Uint32Array;
  /** For each slot: how many items are left in it, and the XOR of their numbers. */
  readonly #counts: Uint32Array;
  readonly #owners: Uint32Array;
  readonly #queue: Uint32Array;

  constructor(
    private readonly prf: Expander,
    params: StaticParams,
    private readonly seeds: DataView,
  ) {
    const size = params.segments * params.segmentLength;
    this.image = new Image(shardBytes(params));
    this.#layout = new FuseLayout(params);
    this.#count = seeds.byteLength / SEED_BYTES;
    this.#slots = new Uint32Array(ITEM_SLOTS * this.#count);
    this.#counts = new Uint32Array(size);
    this.#owners = new Uint32Array(size);
    this.#queue = new Uint32Array(size);
  }

  /** Leaves the slots in `image`, and returns the attempt that solved it, or 0 if none did. */
  *solve(shard: number): Steps<number> {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      if (!(yield* this.#tally(attempt)) || !(yield* this.#peel())) continue;
      yield* this.#fill(shard);
      yield* this.#assign();
      return attempt;
    }
    return 0;
  }

  *#tally(attempt: number): Steps<boolean> {
    const [slots, counts, owners] = [this.#slots, this.#counts.fill(0), this.#owners.fill(0)];
    let fits = true;
    yield* inSteps(this.#count, (from, to) => {
      const blocks = this.prf.expand(this.seeds, range(from, to), attempt, 1);
      for (let item = from; item < to; item++) {
        this.#layout.locate(blocks, 16 * (item - from), slots, ITEM_SLOTS * item);
        for (let i = 0; i < ITEM_SLOTS; i++) {
          const slot = slots[ITEM_SLOTS * item + i];
          owners[slot] ^= item;
          if (++counts[slot] > MAX_SLOT_ITEMS) fits = false;
        }
      }
    });
    return fits;
  }

  *#peel(): Steps<boolean> {
    const [slots, counts, owners, queue] = [this.#slots, this.#counts, this.#owners, this.#queue];
    let end = 0;
    let peeled = 0;
    yield* inSteps(counts.length, (from, to) => {
      for (let slot = from; slot < to; slot++) if (counts[slot] === 1) queue[end++] = slot;
    });
    yield* inSteps(queue.length, (from, to) => {
      for (let next = from; next < to && next < end; next++) {
        const own = queue[next];
        if (counts[own] !== 1) continue;
        const item = owners[own];
        for (let i = 0; i < ITEM_SLOTS; i++) {
          const slot = slots[ITEM_SLOTS * item + i];
          owners[slot] ^= item;
          if (--counts[slot] === 1) queue[end++] = slot;
        }
        owners[own] = item;
        queue[peeled++] = own;
      }
    });
    return peeled === this.#count;
  }

  *#fill(shard: number): Steps<void> {
    const { prf, seeds, image } = this;
    const digest = new DataView(new ArrayBuffer(SEED_BYTES));
    yield* inSteps(seeds.byteLength / 4, (from, to) => {
      for (let at = 4 * from; at < 4 * to; at += 4) {
        digest.setInt32(at % SEED_BYTES, digest.getInt32(at % SEED_BYTES) ^ seeds.getInt32(at));
      }
    });
    const seed = prf.expand(digest, [0], FIRST_FILL_BLOCK + shard, 1);
    yield* inSteps(Math.ceil(image.size / 16), (from, to) => {
      const { buffer, byteOffset } = prf.expand(seed, [0], 1 + from, to - from);
      const target = image.window(16 * from, 16 * STEP);
      target.set(new Uint8Array(buffer, byteOffset, target.length));
    });
  }

  *#assign(): Steps<void> {
    const [layout, { image, seeds }] = [this.#layout, this];
    yield* inSteps(this.#count, (from, to) => {
      for (let i = from; i < to; i++) {
        const own = this.#queue[this.#count - 1 - i];
        const item = this.#owners[own];
        layout.findResidue(image, 0, seeds, SEED_BYTES * item, this.#slots, ITEM_SLOTS * item);
        const position = own * layout.params.fingerprintBits;
        image.flip(position, layout.low);
        if (layout.high !== 0) image.flip(position + 32, layout.high);
      }
    });
  }
}
