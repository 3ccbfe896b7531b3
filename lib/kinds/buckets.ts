// Tags in buckets: what the cuckoo and the deletable table have in common.
import { WORD } from '../math/prf.js';
import { formatCount } from '../support/numbers.js';
import { integer, type Options, oneOf, optionalInteger } from '../support/validate.js';
import type { Occupancy, Shape } from './kind.js';

export interface BucketShape {
  /** From 1 to 2^38. Any number works, not only powers of two. */
  readonly buckets: number;
  /** Tags per bucket: 1, 2, 4 or 8. */
  readonly slots: number;
  /** From 4 to 64. */
  readonly tagBits: number;
  /** Evictions tried before an item counts as having no room, from 1 to 100,000. */
  readonly maxKicks: number;
}

export const MAX_BUCKETS = 2 ** 38;
export const MIN_TAG_BITS = 4;
export const MAX_TAG_BITS = 64;
export const DEFAULT_MAX_KICKS = 500;
const DEFAULT_SLOTS = 4;

export const bucketBits = (shape: BucketShape): number =>
  shape.buckets * shape.slots * shape.tagBits;
export const bucketBytes = (shape: BucketShape): number => Math.ceil(bucketBits(shape) / 8);

export function readBucketShape({
  buckets,
  slots = DEFAULT_SLOTS,
  tagBits,
  maxKicks,
}: Options): BucketShape {
  return {
    buckets: integer('buckets', buckets, 1, MAX_BUCKETS),
    slots: oneOf('slots', slots, [1, 2, 4, 8]),
    tagBits: integer('tagBits', tagBits, MIN_TAG_BITS, MAX_TAG_BITS),
    maxKicks: optionalInteger('maxKicks', maxKicks, 1, 100_000) ?? DEFAULT_MAX_KICKS,
  };
}

/** With 1 or 2 slots a table fills too unpredictably to promise a capacity. */
export const slotsToSize = ({ slots = DEFAULT_SLOTS }: Options): number =>
  oneOf('With a capacity, slots', slots, [4, 8]);

/** By slots: the load at which a large table jams, however long its walks may be. */
const JAMS_AT: Readonly<Record<number, number>> = { 1: 0.45, 2: 0.86, 4: 0.96, 8: 0.985 };

/** About how many items a table takes. With few kicks it jams sooner, by a curve fitted to measured tables. */
function roomIn({ buckets, slots, maxKicks }: BucketShape): number {
  const size = buckets * slots;
  const withKicks = (1 - 1 / (maxKicks + 6)) * size ** (-1.15 / (slots ** 0.75 * (maxKicks + 3)));
  return size * Math.min(JAMS_AT[slots], withKicks);
}

/** The members of a TableKind that are the same for both. */
export const BUCKET_KIND = {
  paramNames: ['buckets', 'slots', 'tagBits', 'maxKicks'],
  rawNames: ['buckets', 'tagBits', 'maxKicks'],
  describe: ({ buckets, slots, tagBits }: BucketShape): string =>
    `${formatCount(buckets)} buckets of ${slots} ${tagBits}-bit tags`,
  wordsPerCall: ({ maxKicks }: BucketShape): number => maxKicks + 3,
  load: (
    { params }: Shape<BucketShape>,
    { count }: Occupancy,
  ): { items: number; room: number } => ({
    items: count,
    room: roomIn(params),
  }),
};

/** The chance that an unseen item has one given tag. Zero is no tag, and scaling has a bias. */
export function tagChance(t: number): number {
  return 1 / (2 ** t - 1) + 1 / WORD;
}

/**
 * Buckets in which n items fit in practice, which two things can prevent.
 * A large table jams when walks outgrow maxKicks, which must lie above `load`; the square-root term
 * covers the spread of that point. A small one jams when slots + 1 items each draw the same bucket
 * twice, which has chance at most C(n, slots + 1) / buckets^(2 slots + 1). That is held to `jamChance`.
 */
export function bucketsFor(n: number, slots: number, load: number, jamChance: number): number {
  const forWalks = (n / load + 3 * Math.sqrt(n)) / slots;
  if (n <= slots) return 1;
  let subsets = 1;
  for (let i = 0; i <= slots; i++) subsets *= (n - i) / (i + 1);
  const forCollisions = (subsets / jamChance) ** (1 / (2 * slots + 1));
  return Math.ceil(Math.max(forWalks, forCollisions));
}
