// From a promise to the smallest table that keeps it.
import { rangeError } from '../errors.js';
import {
  type BloomParams,
  type CuckooParams,
  DEFAULT_MAX_KICKS,
  DEFAULT_SLOTS,
  type FilterParams,
  type Kind,
  MAX_BITS,
  MAX_BUCKETS,
  MAX_HASHES,
  MAX_TAG_BITS,
  MIN_TAG_BITS,
  wordsPerCall,
} from '../params.js';
import { integer, type Options, oneOf, optionalInteger, rate, refuse } from '../validate.js';
import { anyFalsePositive, expectedSetBits, honestRate, prfEpsilon } from './formulas.js';
import { leastPassing } from './search.js';

/** Which table to size. `slots` matters to cuckoo filters only. */
export interface Family {
  readonly kind: Kind;
  readonly slots?: number;
}

/** What a table must achieve. */
export interface Target {
  readonly rate: number;
  /** The most distinct items it may come to hold. */
  readonly items: number;
  /** Whether a table keeps the promise. A larger one of the same shape must keep it too. */
  meets(params: FilterParams): boolean;
  /** The part of the rate that the PRF takes however large the table is. */
  epsilon(words: number): number;
}

/** Sizing by intent, as `create` takes it. */
export interface Intent {
  readonly capacity: number;
  readonly falsePositiveRate: number;
  readonly maxOperations?: number;
}

export function readFamily(kind: Kind, options: Options): Family {
  if (kind === 'bloom') refuse(options, ['slots'], 'with a Bloom filter');
  // With 1 or 2 slots a table fills too unpredictably to promise a capacity.
  const slots = options.slots === undefined ? DEFAULT_SLOTS : options.slots;
  return { kind, slots: oneOf('With a capacity, slots', slots, [4, 8]) };
}

export function readIntent(options: Options): Intent {
  return {
    capacity: integer('capacity', options.capacity, 1),
    falsePositiveRate: rate(options.falsePositiveRate),
    maxOperations: optionalInteger('maxOperations', options.maxOperations, 1),
  };
}

/** The most set bits at which an unseen item still tests positive with at most `rate`. */
export function maxSetBitsFor({ bits, hashes }: BloomParams, rate: number): number {
  // A rate just under 1 can round up to 1, and a table with every bit set keeps no promise.
  return Math.min(bits - 1, Math.floor(bits * rate ** (1 / hashes)));
}

/**
 * n honest items stay within this many set bits, with room for the last add, except with chance
 * 2^-40. Each of the nk positions moves the count by at most 1, so McDiarmid's inequality applies.
 */
function setBitsNeeded({ bits, hashes }: BloomParams, n: number): number {
  const positions = n * hashes;
  const margin = Math.sqrt(20 * Math.LN2 * positions) + hashes;
  return Math.min(positions, expectedSetBits(bits, hashes, n) + margin);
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

function smallestBloom(target: Target): BloomParams | undefined {
  const shape = (bits: number, hashes: number): BloomParams => ({ kind: 'bloom', bits, hashes });
  // Starting at a good guess lets one test dismiss nearly every other hash count.
  const guess = Math.min(MAX_HASHES, Math.max(1, Math.round(-Math.log2(target.rate))));
  const order = Array.from({ length: MAX_HASHES }, (_, i) => i + 1);
  order.sort((a, b) => Math.abs(a - guess) - Math.abs(b - guess));
  let best: BloomParams | undefined;
  for (const hashes of order) {
    // On a tie in size, fewer hashes are faster.
    const most = best ? best.bits - (hashes < best.hashes ? 0 : 1) : MAX_BITS;
    const bits = leastPassing(2, most, (size) => target.meets(shape(size, hashes)));
    if (bits !== undefined) best = shape(bits, hashes);
  }
  return best;
}

function smallestCuckoo(target: Target, slots: number = DEFAULT_SLOTS): CuckooParams | undefined {
  const buckets = bucketsFor(target.items, slots);
  if (buckets > MAX_BUCKETS) return undefined;
  const shape = (tagBits: number): CuckooParams => {
    return { kind: 'cuckoo', buckets, slots, tagBits, maxKicks: DEFAULT_MAX_KICKS };
  };
  const tagBits = leastPassing(MIN_TAG_BITS, MAX_TAG_BITS, (t) => target.meets(shape(t)));
  return tagBits === undefined ? undefined : shape(tagBits);
}

function unreachable({ kind, slots = DEFAULT_SLOTS }: Family, target: Target): RangeError {
  const epsilon = target.epsilon(kind === 'bloom' ? 1 : DEFAULT_MAX_KICKS + 3);
  const start = `No ${kind} filter reaches falsePositiveRate ${target.rate}`;
  if (epsilon >= target.rate) {
    return rangeError(
      'ERR_UNREACHABLE_TARGET',
      `${start}: over that many operations the PRF alone may fail with chance ` +
        `${epsilon.toPrecision(2)}. Raise the rate, lower the operations, or lower maxItemBytes.`,
    );
  }
  const reason =
    kind === 'cuckoo' && bucketsFor(target.items, slots) <= MAX_BUCKETS
      ? 'with tags of up to 64 bits. Raise the rate, lower the operations, or use a Bloom filter.'
      : `for ${target.items} items within the largest table. Lower the capacity or the ` +
        'operations, or raise the rate.';
  return rangeError('ERR_UNREACHABLE_TARGET', `${start} ${reason}`);
}

export function smallestTable(family: Family, target: Target): FilterParams {
  const params =
    family.kind === 'bloom' ? smallestBloom(target) : smallestCuckoo(target, family.slots);
  if (!params) throw unreachable(family, target);
  return params;
}

/** Textbook sizing, for items that nobody chose to do harm. */
export function honestTarget(items: number, rate: number): Target {
  return { rate, items, meets: (params) => honestRate(params, items) <= rate, epsilon: () => 0 };
}

/** A target with the figure that a table achieves against it. */
export interface ScoredTarget extends Target {
  score(params: FilterParams): number;
}

export function intentTarget(intent: Intent, maxItemBytes: number): ScoredTarget {
  const { capacity: items, falsePositiveRate: rate, maxOperations } = intent;
  if (maxOperations !== undefined) {
    // The capacity is counted as well, since items given to `from` are PRF calls but no operations.
    const epsilon = (words: number): number =>
      prfEpsilon(words, items + maxOperations, maxItemBytes);
    const score = (params: FilterParams): number =>
      anyFalsePositive(epsilon(wordsPerCall(params)), maxOperations, honestRate(params, items));
    return { rate, items, epsilon, score, meets: (params) => score(params) <= rate };
  }
  const score = (params: FilterParams): number =>
    params.kind === 'bloom'
      ? (maxSetBitsFor(params, rate) / params.bits) ** params.hashes
      : honestRate(params, items);
  const meets = (params: FilterParams): boolean =>
    params.kind === 'bloom'
      ? setBitsNeeded(params, items) <= maxSetBitsFor(params, rate)
      : score(params) <= rate;
  return { rate, items, epsilon: () => 0, score, meets };
}
