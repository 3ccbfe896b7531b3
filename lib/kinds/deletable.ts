// The cuckoo table that holds a multiset, and has no stash.
import { WORD } from '../math/prf.js';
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
  readBucketShape,
  slotsToSize,
  tagChance,
} from './buckets.js';
import { hasCleanPadding, type TableKind, type Target } from './kind.js';

/** The shape of a deletable filter. */
export interface DeletableParams extends BucketShape {
  readonly kind: 'deletable';
}

/** With shorter tags, distinct items would often be copies of each other, and a walk has few ways to go. */
const SHORTEST_CHOSEN_TAG = 8;

/** Roomier than a cuckoo table, which meets its worst state once: this one lives there. docs/experiments.md has the loads. */
const bucketsToHold = (n: number, slots: number): number =>
  bucketsFor(n, slots, slots === 4 ? 0.9 : 0.96, 2 ** -40);

/** The shortest tags that will do, and only past the longest, more buckets. */
function smallest(target: Target<DeletableParams>, slots: number): DeletableParams | undefined {
  const shape = (buckets: number, tagBits: number): DeletableParams => {
    return { kind: 'deletable', buckets, slots, tagBits, maxKicks: DEFAULT_MAX_KICKS };
  };
  const fewest = bucketsToHold(target.items, slots);
  const buckets = leastPassing(fewest, MAX_BUCKETS, (b) => target.meets(shape(b, MAX_TAG_BITS)));
  if (buckets === undefined) return undefined;
  const passes = (t: number): boolean => target.meets(shape(buckets, t));
  return shape(buckets, leastPassing(SHORTEST_CHOSEN_TAG, MAX_TAG_BITS, passes) as number);
}

export const deletable: TableKind<DeletableParams> = {
  name: 'deletable',
  code: 6,
  since: 2,
  className: 'DeletableFilter',
  title: 'deletable',

  ...BUCKET_KIND,
  readParams: (options) => ({ kind: 'deletable', ...readBucketShape(options) }),
  bytes: bucketBytes,
  label: ({ buckets, slots, tagBits, maxKicks }) =>
    `keyed-filters/2 deletable ${buckets} ${slots} ${tagBits} ${maxKicks}`,

  // A union bound over two buckets.
  honestRate: ({ slots, tagBits }) => Math.min(1, 2 * slots * tagChance(tagBits)),
  stateRate: ({ buckets, tagBits }, { count }) =>
    Math.min(1, ((2 * count) / buckets) * tagChance(tagBits)),
  collisionChance: ({ buckets, tagBits }) => 2 * (1 / buckets + 1 / WORD) * tagChance(tagBits),

  sizer(options) {
    const slots = slotsToSize(options);
    return {
      fewestWords: DEFAULT_MAX_KICKS + 3,
      smallest: (target) => smallest(target, slots),
      obstacle: ({ items }) =>
        bucketsToHold(items, slots) <= MAX_BUCKETS
          ? 'with tags of up to 64 bits. Raise the rate, or lower the adds or the operations.'
          : undefined,
    };
  },

  isPlausible: ({ params }, count) => count <= params.buckets * params.slots,
  isConsistent: ({ params }, _, reveal) => hasCleanPadding(bucketBits(params), reveal),
};
