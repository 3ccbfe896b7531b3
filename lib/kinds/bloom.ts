// The Bloom table. The paper's symbols: m bits, k hashes, n items, q queries.

import { binomialTail } from '../math/binomial.js';
import { WORD } from '../math/prf.js';
import { leastPassing } from '../math/search.js';
import { formatCount } from '../support/numbers.js';
import { integer, refuse } from '../support/validate.js';
import { hasCleanPadding, type TableKind, type Target } from './kind.js';

/** The shape of a Bloom filter. */
export interface BloomParams {
  /** Tells the kinds of table apart. */
  readonly kind: 'bloom';
  /** The table's size in bits, from 2 to 2^43. */
  readonly bits: number;
  /** How many bits each item sets, from 1 to 128. */
  readonly hashes: number;
}

const MAX_BITS = 2 ** 43;
const MAX_HASHES = 128;

/** ln P(n): the paper's lemma, times the bias of scaling a 64-bit word. */
function logRate({ bits: m, hashes: k }: BloomParams, n: number): number {
  return k * (Math.log(-Math.expm1((-(n + 0.5) * k) / (m - 1))) + Math.log1p(m / WORD));
}

/** Never rounded down to 0, which would claim certainty. */
function honestRate(params: BloomParams, n: number): number {
  return Math.min(1, Math.max(Number.MIN_VALUE, Math.exp(logRate(params, n))));
}

function rateAt({ bits, hashes }: BloomParams, setBits: number): number {
  return (setBits / bits) ** hashes;
}

/** The mean number of set bits after n items. */
function expectedSetBits(m: number, k: number, n: number): number {
  return -m * Math.expm1(n * k * Math.log1p(-1 / m));
}

/** The chance for an unseen item in a Bloom filter with this many bits set, bias included. */
function biasedRate(m: number, k: number, setBits: number): number {
  return Math.min(1, ((setBits / m) * (1 + m / WORD)) ** k);
}

/**
 * A bound on r false positives in q queries of a Bloom filter that holds n items and takes no more.
 *
 * P(n) bounds the rate on average over keys, but all q queries meet the same table, and one that
 * happens to be dense yields r of them far more often than a binomial at P(n) says. So this allows
 * the table d set bits over the mean, adds McDiarmid's bound on its being denser still, and takes
 * the best d. (With insertions, the distance exceeds Markov's bound qP/r and covers all this.)
 */
function denseTableTail(params: BloomParams, n: number, q: number, r: number): number {
  const { bits, hashes } = params;
  const positions = n * hashes;
  const mean = expectedSetBits(bits, hashes, n);
  const tailAt = (setBits: number): number => binomialTail(q, biasedRate(bits, hashes, setBits), r);
  let best = Math.min(tailAt(positions), (q * honestRate(params, n)) / r);
  for (let exponent = 1; exponent < 750; exponent *= 1.2) {
    const excess = Math.sqrt((exponent * positions) / 2);
    const tail = tailAt(mean + excess);
    if (tail >= best) break;
    best = Math.min(best, tail + Math.exp(-exponent));
  }
  return best;
}

/** The most set bits at which an unseen item still tests positive with at most `rate`. */
function maxSetBitsFor({ bits, hashes }: BloomParams, rate: number): number {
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

function smallest(target: Target<BloomParams>): BloomParams | undefined {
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

export const bloom: TableKind<BloomParams> = {
  name: 'bloom',
  code: 1,
  since: 1,
  className: 'BloomFilter',
  title: 'Bloom',
  ownOptions: [],

  paramNames: ['bits', 'hashes'],
  rawNames: ['bits', 'hashes'],
  readParams: (options) => ({
    kind: 'bloom',
    bits: integer('bits', options.bits, 2, MAX_BITS),
    hashes: integer('hashes', options.hashes, 1, MAX_HASHES),
  }),
  describe: ({ bits, hashes }) => `${formatCount(bits)} bits, ${hashes} hashes`,
  bytes: ({ bits }) => Math.ceil(bits / 8),
  label: ({ bits, hashes }) => `keyed-filters/1 bloom ${bits} ${hashes}`,
  wordsPerCall: ({ hashes }) => hashes,

  honestRate,
  logRate,
  stateRate: (params, { occupied }) => rateAt(params, occupied),
  sharedTableTail: denseTableTail,

  sizer(options) {
    refuse(options, ['slots'], 'with a Bloom filter');
    return { fewestWords: 1, smallest };
  },
  setBitsCap: { of: maxSetBitsFor, rateAt, needed: setBitsNeeded },

  load({ params: { bits, hashes }, maxSetBits }, { count, occupied }) {
    if (maxSetBits === undefined) return { items: count, room: Infinity };
    // Each item sets fewer bits than the last, so bits are turned back into items.
    const itemsAt = (setBits: number): number => (-bits / hashes) * Math.log1p(-setBits / bits);
    return { items: itemsAt(occupied), room: itemsAt(maxSetBits - hashes + 1) };
  },

  ownFields: {
    write: ({ maxSetBits = 0 }) => [maxSetBits],
    read: ([maxSetBits], { capacity, maxOperations }) =>
      capacity !== undefined && maxOperations === undefined ? { maxSetBits } : {},
  },
  isPlausible: ({ params, maxSetBits }) =>
    maxSetBits === undefined || (maxSetBits >= params.hashes && maxSetBits < params.bits),
  isConsistent: ({ params, maxSetBits = Infinity }, { count, occupied }, reveal) =>
    hasCleanPadding(params.bits, reveal) && occupied <= Math.min(maxSetBits, count * params.hashes),
};
