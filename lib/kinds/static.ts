// The binary fuse table, after Graf and Lemire, "Binary Fuse Filters: Fast and Smaller Than Xor Filters".
import { leastPassing } from '../math/search.js';
import { rangeError } from '../support/errors.js';
import { formatCount } from '../support/numbers.js';
import { integer, refuse } from '../support/validate.js';
import type { TableKind, Target } from './kind.js';

/** The shape of a static filter, which follows from the rate and the number of distinct items. */
export interface StaticParams {
  /** Tells the kinds of table apart. */
  readonly kind: 'static';
  /** From 1 to 64. An unseen item passes with chance 2^-fingerprintBits. */
  readonly fingerprintBits: number;
  /** Parts that are solved apart. A power of two, up to 65,536. */
  readonly shards: number;
  /** In each shard. */
  readonly segments: number;
  /** Slots in each segment. A power of two, from 8 to 65,536. */
  readonly segmentLength: number;
  /** How many excepted items it carries, at 16 bytes each. Absent if it has none. */
  readonly exceptions?: number;
}

/** It holds no parameter: the items go through the PRF before they are counted, and the shape follows. */
export const STATIC_LABEL = 'keyed-filters/2 static';

/** native/filters/fuse_layout.h and fuse_solver.h have the same numbers. */
export const ITEM_SLOTS = 3;
export const MAX_ATTEMPTS = 16;
export const MAX_EXCEPTIONS = 2 ** 24;
const MAX_SHARDS = 2 ** 16;
const MAX_SHARD_SLOTS = 2 ** 24;
const MIN_SEGMENT_LENGTH = 8;
const MAX_SEGMENT_LENGTH = 2 ** 16;

/** Smaller shards need more slots an item, and larger ones more memory to solve. */
const MAX_SHARD_ITEMS = 2_000_000;
/** Rounding a shard up to longer segments would waste over 1% of it. */
const LONGEST_CHOSEN_SEGMENT = 2 ** 13;
/** The attempts' blocks, and an item's share of those that fill free slots. */
const WORDS_PER_CALL = 128;

export const shardBytes = ({ segments, segmentLength, fingerprintBits }: StaticParams): number =>
  ((segments * segmentLength) / 8) * fingerprintBits;
export const attemptsOffset = (params: StaticParams): number => params.shards * shardBytes(params);
export const exceptionsOffset = (params: StaticParams): number =>
  attemptsOffset(params) + params.shards;
const exceptionBytes = ({ exceptions = 0 }: StaticParams): number => 16 * exceptions;

/** The published shape for each shard's share of the items. */
function shapeFor(items: number, fingerprintBits: number): StaticParams {
  const shards = 2 ** Math.max(0, Math.ceil(Math.log2(items / MAX_SHARD_ITEMS)));
  const n = Math.max(2, items / shards);
  const published = 2 ** Math.floor(Math.log(n) / Math.log(3.33) + 2.25);
  const segmentLength = Math.min(LONGEST_CHOSEN_SEGMENT, Math.max(MIN_SEGMENT_LENGTH, published));
  const slots = n * Math.max(1.125, 0.875 + (0.25 * Math.log(1e6)) / Math.log(n));
  const segments = Math.max(ITEM_SLOTS, Math.ceil(slots / segmentLength));
  return { kind: 'static', fingerprintBits, shards, segments, segmentLength };
}

/** The shape to try when a shard failed every attempt, as some sizes do under any seed. */
export function roomier(params: StaticParams): StaticParams {
  return { ...params, segments: params.segments + Math.ceil(params.segments / 64) };
}

function powerOfTwo(name: string, value: unknown, min: number, max: number): number {
  const checked = integer(name, value, min, max);
  if ((checked & (checked - 1)) === 0) return checked;
  throw rangeError('ERR_OUT_OF_RANGE', `${name} must be a power of two, got ${checked}.`);
}

function smallest(target: Target<StaticParams>): StaticParams | undefined {
  const bits = leastPassing(1, 64, (each) => target.meets(shapeFor(target.items, each)));
  const params = bits === undefined ? undefined : shapeFor(target.items, bits);
  return params && params.shards <= MAX_SHARDS ? params : undefined;
}

const rateOf = ({ fingerprintBits }: StaticParams): number => 2 ** -fingerprintBits;

export const staticKind: TableKind<StaticParams> = {
  name: 'static',
  code: 5,
  since: 2,
  className: 'StaticFilter',
  title: 'static',
  isImmutable: true,
  ownOptions: [],

  paramNames: ['fingerprintBits', 'shards', 'segments', 'segmentLength', 'exceptions'],
  rawNames: [],
  readParams({ fingerprintBits, shards, segments, segmentLength, exceptions = 0 }) {
    const excepted = integer('exceptions', exceptions, 0, MAX_EXCEPTIONS);
    const length = powerOfTwo(
      'segmentLength',
      segmentLength,
      MIN_SEGMENT_LENGTH,
      MAX_SEGMENT_LENGTH,
    );
    return {
      kind: 'static',
      fingerprintBits: integer('fingerprintBits', fingerprintBits, 1, 64),
      shards: powerOfTwo('shards', shards, 1, MAX_SHARDS),
      segments: integer('segments', segments, ITEM_SLOTS, MAX_SHARD_SLOTS / length),
      segmentLength: length,
      ...(excepted > 0 && { exceptions: excepted }),
    };
  },
  describe: ({ shards, segments, segmentLength, fingerprintBits }) =>
    `${formatCount(shards * segments * segmentLength)} slots of ${fingerprintBits} bits`,
  bytes: (params) => exceptionsOffset(params) + exceptionBytes(params),
  exceptions: { count: ({ exceptions = 0 }) => exceptions, bytes: exceptionBytes },
  label: () => STATIC_LABEL,
  wordsPerCall: () => WORDS_PER_CALL,

  honestRate: rateOf,
  stateRate: rateOf,

  sizer(options) {
    refuse(options, ['slots'], 'with a static filter');
    return {
      fewestWords: WORDS_PER_CALL,
      smallest,
      obstacle: ({ items }) =>
        items <= MAX_SHARDS * MAX_SHARD_ITEMS
          ? 'with fingerprints of up to 64 bits. Raise the rate, lower the operations, or use a Bloom filter.'
          : undefined,
    };
  },

  load: (_, { count }) => ({ items: count, room: Infinity }),
  caveat: () => 'takes no adds.',

  isPlausible: ({ params }, count) =>
    count <= params.shards * params.segments * params.segmentLength,
  isConsistent({ params }, _, reveal) {
    const attempts = new Uint8Array(params.shards);
    reveal(attemptsOffset(params), attempts);
    return attempts.every((attempt) => attempt >= 1 && attempt <= MAX_ATTEMPTS);
  },
};
