// The privacy and permutation games on a static filter, which is built whole and takes no adds.
import { bounds, StaticFilter } from 'keyed-filters';
import { lazily } from '../support/random.mjs';
import { range } from '../support/report.mjs';
import { heldUnder, PUBLIC_KEY, randomKey } from './keyed.mjs';

const MEMBERS = 24;
const QUERIES = 10;
const UNIVERSE = 2000;
const falsePositiveRate = 2 ** -8;
const { params, bytes } = bounds.plan({ kind: 'static', capacity: MEMBERS, falsePositiveRate });

const build = (items, key, random) =>
  StaticFilter.from(items, { key, falsePositiveRate, salt: random.bytes(16) });

/** The simulator: random slots, and a coin for each item that `elemLeak` does not vouch for. */
function simulated(random, elemLeak) {
  const table = random.bytes(bytes).fill(1, bytes - 1);
  const has = lazily((item) => elemLeak(item) || random.below(1 / falsePositiveRate) === 0);
  return { params, salt: random.bytes(16), reveal: () => table, has };
}

/** Whether the table holds the set by the public hash, or has the zeros of a textbook table's free slots. */
const givesAway = (filter, members) =>
  !heldUnder(filter, PUBLIC_KEY, members).includes(false) ||
  filter.reveal().filter((slot) => slot === 0).length > 5;

function privacy(notion, keyOf) {
  const budget = { initial: MEMBERS, operations: QUERIES, universe: UNIVERSE };
  return {
    bound: bounds.privacy(params, budget)[notion],
    play(real, random) {
      const members = random.distinct(MEMBERS, UNIVERSE);
      const filter = real
        ? build(members, keyOf(random), random)
        : simulated(random, (item) => notion === 'elemRep' && members.includes(item));
      const positives = range(0, QUERIES).filter((guess) => filter.has(guess));
      return givesAway(filter, members) || positives.some((guess) => members.includes(guess));
    },
  };
}

/** The adversary chooses the set, and must tell its table from that of a permuted set. */
function permutationInvariance(keyOf) {
  const members = range(0, MEMBERS);
  return {
    bound: 2 * bounds.prfAdvantage(params, { calls: MEMBERS }),
    play(unpermuted, random) {
      const items = unpermuted ? members : random.distinct(MEMBERS, 2 ** 48);
      return givesAway(build(items, keyOf(random), random), members);
    },
  };
}

/** Rows for `playGames`. */
export const STATIC_GAMES = Object.entries({
  'keyed static': randomKey,
  'unkeyed static': () => PUBLIC_KEY,
}).flatMap(([filter, keyOf]) => [
  ['Elem-Rep', filter, privacy('elemRep', keyOf)],
  ['Rep', filter, privacy('rep', keyOf)],
  ['Permutation invariance', filter, permutationInvariance(keyOf)],
]);
