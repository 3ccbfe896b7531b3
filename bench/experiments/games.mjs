// Experiment 4: the paper's games, played many times at small parameters.
import { bounds } from 'keyed-filters';
import { lazily, Random } from '../support/random.mjs';
import { range } from '../support/report.mjs';
import { keyedFilter } from './keyed.mjs';
import { correctnessSimulator, idealFilter, mapped, privacySimulator } from './simulators.mjs';
import { STATIC_GAMES } from './static-games.mjs';
import { isSet, publicHash, TextbookBloom } from './textbook.mjs';

const BLOOM = { kind: 'bloom', bits: 256, hashes: 4 };
const CUCKOO = { kind: 'cuckoo', buckets: 32, slots: 4, tagBits: 8, maxKicks: 500 };
const WIDE_CUCKOO = { ...CUCKOO, tagBits: 16 };
const DELETABLE = { ...WIDE_CUCKOO, kind: 'deletable' };
const MEMBERS = 24;
const QUERIES = 10;
const UNIVERSE = 2000;

function holding(filter, items) {
  for (const item of items) filter.add(item);
  return filter;
}

/** Inserts the first false positive it finds. Only in the simulation can that change the table. */
function realOrIdeal(params) {
  const adversary = (oracles) => {
    holding(oracles, range(0, MEMBERS));
    const found = range(MEMBERS, QUERIES).find((item) => oracles.has(item));
    if (found === undefined) return false;
    const before = oracles.reveal();
    oracles.add(found);
    return Buffer.compare(before, oracles.reveal()) !== 0;
  };
  return {
    bound: bounds.correctness(params, { initial: MEMBERS, insertions: 1, queries: QUERIES })
      .distance,
    play: (real, random) => adversary((real ? keyedFilter : correctnessSimulator)(params, random)),
  };
}

/**
 * The adversary takes the table and tries some guesses. The distinguisher knows the set, and says
 * "real" if a guess was a member and tested positive, or if the table holds the set by public hash.
 */
function privacy(notion, params, makeReal) {
  const budget = { initial: MEMBERS, operations: QUERIES, universe: UNIVERSE };
  const hash = publicHash(BLOOM);
  return {
    bound: bounds.privacy(params, budget)[notion],
    play(real, random) {
      const members = random.distinct(MEMBERS, UNIVERSE);
      const elemLeak = (item) => notion === 'elemRep' && members.includes(item);
      const oracles = real
        ? holding(makeReal(params, random), members)
        : privacySimulator(params, random, MEMBERS, elemLeak);
      const table = oracles.reveal();
      const positives = range(0, QUERIES).filter((guess) => oracles.has(guess));
      const holdsSet = params === BLOOM && members.flatMap(hash).every((bit) => isSet(table, bit));
      return holdsSet || positives.some((guess) => members.includes(guess));
    },
  };
}

/**
 * The paper's distinguisher. Unwrapped, the distance between a tag's two buckets is the first bucket
 * of the item that equals that tag. So it adds some items, then their tags as items, and compares
 * once the table is so full that one of those tags has been moved.
 */
function guessesUnpermuted(oracles) {
  const { slots, buckets } = WIDE_CUCKOO;
  const tags = () => new Uint16Array(oracles.reveal().buffer, 0, buckets * slots);
  const land = (item) => {
    const before = tags();
    oracles.add(item);
    const after = tags();
    const slot = after.findIndex((tag, i) => tag !== before[i]);
    return { tag: after[slot], bucket: Math.floor(slot / slots) };
  };
  const watched = range(1e6, 12).map(land);
  const distances = watched.map(({ tag }) => land(tag ?? 0).bucket);
  try {
    holding(oracles, range(2e6, buckets * slots));
  } catch (error) {
    if (error.code !== 'ERR_FILTER_FULL') throw error;
  }
  const last = tags();
  for (const [i, { tag, bucket }] of watched.entries()) {
    const now = Math.floor(last.indexOf(tag) / slots);
    if (now >= 0 && now !== bucket) return (now ^ bucket) === distances[i];
  }
  return false;
}

function permutationInvariance(make) {
  return {
    bound: 2 * bounds.prfAdvantage(WIDE_CUCKOO, { calls: 200 }), // a PRF stands in for F in both worlds
    play(unpermuted, random) {
      const filter = make(WIDE_CUCKOO, random);
      const permute = lazily(() => random.below(2 ** 48));
      return guessesUnpermuted(unpermuted ? filter : mapped(filter, permute));
    },
  };
}

const unkeyed = (params) => new TextbookBloom(params, publicHash(params));
const unwrapped = (params, random) => idealFilter(params, random, { wrapped: false });

/**
 * @param {number} trials Games in each world.
 * @returns {{ game: string, filter: string, ours: boolean, advantage: number, bound: number,
 *   noise: number }[]} `noise` is four standard errors. The bound is claimed only for ours.
 */
export function playGames(trials) {
  const games = [
    ['Real-or-Ideal', 'keyed Bloom', realOrIdeal(BLOOM)],
    ['Real-or-Ideal', 'keyed cuckoo', realOrIdeal(CUCKOO)],
    ...Object.entries({ 'Elem-Rep': 'elemRep', Rep: 'rep' }).flatMap(([game, notion]) => [
      [game, 'keyed Bloom', privacy(notion, BLOOM, keyedFilter)],
      [game, 'keyed cuckoo', privacy(notion, WIDE_CUCKOO, keyedFilter)],
      [game, 'keyed deletable', privacy(notion, DELETABLE, keyedFilter)],
      [game, 'unkeyed Bloom', privacy(notion, BLOOM, unkeyed)],
    ]),
    ['Permutation invariance', 'keyed cuckoo', permutationInvariance(keyedFilter)],
    ['Permutation invariance', 'unwrapped cuckoo', permutationInvariance(unwrapped)],
    ...STATIC_GAMES,
  ];
  return games.map(([game, filter, { bound, play }]) => {
    const random = new Random(`${game} ${filter}`);
    const [p, q] = [true, false].map(
      (world) => range(0, trials).filter(() => play(world, random)).length / trials,
    );
    const noise = 4 * Math.sqrt((p * (1 - p) + q * (1 - q)) / trials);
    return {
      game,
      filter,
      ours: filter.startsWith('keyed'),
      advantage: Math.abs(p - q),
      bound,
      noise,
    };
  });
}
