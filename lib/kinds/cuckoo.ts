// The insertion-only cuckoo table. The paper's symbols: s slots, t tag bits, n items.
import { leastPassing } from '../math/search.js';
import {
  BUCKET_KIND,
  type BucketShape,
  bucketBits,
  bucketBytes,
  bucketsFor,
  DEFAULT_MAX_KICKS,
  MAX_BUCKETS,
  MAX_TAG_BITS,
  MIN_TAG_BITS,
  readBucketShape,
  slotsToSize,
  tagChance,
} from './buckets.js';
import { hasCleanPadding, type TableKind, type Target } from './kind.js';

/** The shape of a cuckoo filter. */
export interface CuckooParams extends BucketShape {
  /** Tells the kinds of table apart. */
  readonly kind: 'cuckoo';
}

export const STASH_BYTES = 8;

/**
 * A union bound over two buckets and the stash, plus the paper's PRF-collision term. The paper's
 * 1 - (1 - 2^-t)^(2s+1) takes the tags as independent; a bucket's are distinct, which is worse.
 */
function cuckooRate(s: number, t: number): number {
  return (2 * s + 1) * tagChance(t) + (2 * s + 2) ** 2 / 2 ** 129;
}

const bucketsToHold = (n: number, slots: number): number =>
  bucketsFor(n, slots, slots === 4 ? 0.93 : 0.96, 2 ** -30);

function smallest(target: Target<CuckooParams>, slots: number): CuckooParams | undefined {
  const buckets = bucketsToHold(target.items, slots);
  if (buckets > MAX_BUCKETS) return undefined;
  const shape = (tagBits: number): CuckooParams => {
    return { kind: 'cuckoo', buckets, slots, tagBits, maxKicks: DEFAULT_MAX_KICKS };
  };
  const tagBits = leastPassing(MIN_TAG_BITS, MAX_TAG_BITS, (t) => target.meets(shape(t)));
  return tagBits === undefined ? undefined : shape(tagBits);
}

export const cuckoo: TableKind<CuckooParams> = {
  name: 'cuckoo',
  code: 2,
  since: 1,
  className: 'CuckooFilter',
  title: 'cuckoo',
  ownOptions: [],

  ...BUCKET_KIND,
  readParams: (options) => ({ kind: 'cuckoo', ...readBucketShape(options) }),
  bytes: (params) => bucketBytes(params) + STASH_BYTES,
  label: ({ buckets, slots, tagBits, maxKicks }) =>
    `keyed-filters/1 cuckoo ${buckets} ${slots} ${tagBits} ${maxKicks}`,

  honestRate: ({ slots, tagBits }) => Math.min(1, cuckooRate(slots, tagBits)),
  stateRate({ buckets, tagBits }, { count, occupied }) {
    // A tag in a bucket answers for items of two buckets; one in the stash, for items of all.
    const stashed = count - occupied;
    return Math.min(1, ((2 * occupied) / buckets + stashed) * tagChance(tagBits));
  },

  sizer(options) {
    const slots = slotsToSize(options);
    return {
      fewestWords: DEFAULT_MAX_KICKS + 3,
      smallest: (target) => smallest(target, slots),
      obstacle: ({ items }) =>
        bucketsToHold(items, slots) <= MAX_BUCKETS
          ? 'with tags of up to 64 bits. Raise the rate, lower the operations, or use a Bloom filter.'
          : undefined,
    };
  },

  isPlausible: ({ params }, count) => count <= params.buckets * params.slots + 1,
  isConsistent({ params }, _, reveal) {
    const stash = Buffer.alloc(STASH_BYTES);
    reveal(bucketBytes(params), stash);
    return (
      hasCleanPadding(bucketBits(params), reveal) &&
      stash.readBigUInt64LE() >> BigInt(params.tagBits) === 0n
    );
  },
};
