// The insertion-only cuckoo table. The paper's symbols: s slots, t tag bits, n items.
import { WORD } from '../math/prf.js';
import { leastPassing } from '../math/search.js';
import { formatCount } from '../support/numbers.js';
import { integer, oneOf, optionalInteger } from '../support/validate.js';
import { hasCleanPadding, type TableKind, type Target } from './kind.js';

/** The shape of a cuckoo filter. */
export interface CuckooParams {
  readonly kind: 'cuckoo';
  /** From 1 to 2^38. Any number works, not only powers of two. */
  readonly buckets: number;
  /** Tags per bucket: 1, 2, 4 or 8. */
  readonly slots: number;
  /** From 4 to 64. */
  readonly tagBits: number;
  /** Evictions tried before the filter counts as full, from 1 to 100,000. */
  readonly maxKicks: number;
}

export const STASH_BYTES = 8;
const MAX_BUCKETS = 2 ** 38;
const MIN_TAG_BITS = 4;
const MAX_TAG_BITS = 64;
const DEFAULT_SLOTS = 4;
const DEFAULT_MAX_KICKS = 500;

const bucketBits = (params: CuckooParams): number => params.buckets * params.slots * params.tagBits;
const stashOffset = (params: CuckooParams): number => Math.ceil(bucketBits(params) / 8);

/** The chance that an unseen item has one given tag. Zero is no tag, and scaling has a bias. */
function tagChance(t: number): number {
  return 1 / (2 ** t - 1) + 1 / WORD;
}

/**
 * A union bound over two buckets and the stash, plus the paper's PRF-collision term. The paper's
 * 1 - (1 - 2^-t)^(2s+1) takes the tags as independent; a bucket's are distinct, which is worse.
 */
function cuckooRate(s: number, t: number): number {
  return (2 * s + 1) * tagChance(t) + (2 * s + 2) ** 2 / 2 ** 129;
}

/**
 * Buckets in which n items fit in practice, which two things can prevent.
 * A large table jams when walks outgrow maxKicks, a little above the load used here; the
 * square-root term covers the spread of that point. A small one jams when slots + 1 items each
 * draw the same bucket twice, which has chance at most C(n, slots + 1) / buckets^(2 slots + 1).
 * That is held to 2^-30.
 */
function bucketsFor(n: number, slots: number): number {
  const load = slots === 4 ? 0.93 : 0.96;
  const forWalks = (n / load + 3 * Math.sqrt(n)) / slots;
  if (n <= slots) return 1;
  let subsets = 1;
  for (let i = 0; i <= slots; i++) subsets *= (n - i) / (i + 1);
  const forCollisions = (subsets * 2 ** 30) ** (1 / (2 * slots + 1));
  return Math.ceil(Math.max(forWalks, forCollisions));
}

function smallest(target: Target<CuckooParams>, slots: number): CuckooParams | undefined {
  const buckets = bucketsFor(target.items, slots);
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

  paramNames: ['buckets', 'slots', 'tagBits', 'maxKicks'],
  rawNames: ['buckets', 'tagBits', 'maxKicks'],
  readParams: ({ buckets, slots = DEFAULT_SLOTS, tagBits, maxKicks }) => ({
    kind: 'cuckoo',
    buckets: integer('buckets', buckets, 1, MAX_BUCKETS),
    slots: oneOf('slots', slots, [1, 2, 4, 8]),
    tagBits: integer('tagBits', tagBits, MIN_TAG_BITS, MAX_TAG_BITS),
    maxKicks: optionalInteger('maxKicks', maxKicks, 1, 100_000) ?? DEFAULT_MAX_KICKS,
  }),
  describe: ({ buckets, slots, tagBits }) =>
    `${formatCount(buckets)} buckets of ${slots} ${tagBits}-bit tags`,
  bytes: (params) => stashOffset(params) + STASH_BYTES,
  label: ({ buckets, slots, tagBits, maxKicks }) =>
    `keyed-filters/1 cuckoo ${buckets} ${slots} ${tagBits} ${maxKicks}`,
  wordsPerCall: ({ maxKicks }) => maxKicks + 3,

  honestRate: ({ slots, tagBits }) => Math.min(1, cuckooRate(slots, tagBits)),
  stateRate({ buckets, tagBits }, { count, occupied }) {
    // A tag in a bucket answers for items of two buckets; one in the stash, for items of all.
    const stashed = count - occupied;
    return Math.min(1, ((2 * occupied) / buckets + stashed) * tagChance(tagBits));
  },

  sizer({ slots: given = DEFAULT_SLOTS }) {
    // With 1 or 2 slots a table fills too unpredictably to promise a capacity.
    const slots = oneOf('With a capacity, slots', given, [4, 8]);
    return {
      fewestWords: DEFAULT_MAX_KICKS + 3,
      smallest: (target) => smallest(target, slots),
      obstacle: ({ items }) =>
        bucketsFor(items, slots) <= MAX_BUCKETS
          ? 'with tags of up to 64 bits. Raise the rate, lower the operations, or use a Bloom filter.'
          : undefined,
    };
  },

  isPlausible: ({ params }, count) => count <= params.buckets * params.slots + 1,
  isConsistent({ params }, _, reveal) {
    const stash = Buffer.alloc(STASH_BYTES);
    reveal(stashOffset(params), stash);
    return (
      hasCleanPadding(bucketBits(params), reveal) &&
      stash.readBigUInt64LE() >> BigInt(params.tagBits) === 0n
    );
  },
};
