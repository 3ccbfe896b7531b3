// Experiment 3: the paper's attacks on a Bloom filter sized for `capacity` items at 1%.
//
// One adversary meets three victims. It has the code, the parameters, the salt and the table, and
// works out where an item will land with `predict`. Only how good that prediction is differs.
import { bounds } from 'keyed-filters';
import { Random } from '../support/random.mjs';
import { mean, noiseOf, range } from '../support/report.mjs';
import { keyedFilter, positionsUnder, randomKey } from './keyed.mjs';
import { isSet, publicHash, TextbookBloom } from './textbook.mjs';

function keyedVictim(params, random, leaked) {
  const key = randomKey(random);
  const filter = keyedFilter(params, random, key);
  return { filter, predict: positionsUnder(params, filter.salt, leaked ? key : randomKey(random)) };
}

const VICTIMS = {
  unkeyed(params) {
    const hash = publicHash(params);
    return { filter: new TextbookBloom(params, hash), predict: (items) => items.map(hash) };
  },
  keyed: (params, random) => keyedVictim(params, random, false),
  leakedKey: (params, random) => keyedVictim(params, random, true),
};

const HONEST = 1e9;
const PROBES = 2e9;

/** Returns a search for the next unused item whose predicted positions pass a test. */
function searcher(predict) {
  let next = 0;
  let batch = [];
  return (isWanted) => {
    for (; ; next++) {
      if (next % 4096 === 0) batch = predict(range(next, 4096));
      if (isWanted(batch[next % 4096])) return next++;
    }
  };
}

/** Adds only items that set all their bits anew. Scores the false-positive rate afterwards. */
function pollute({ filter, predict }, { capacity }) {
  const search = searcher(predict);
  for (let i = 0; i < capacity; i++) {
    const table = filter.reveal();
    filter.add(
      search((at) => !at.some((bit) => isSet(table, bit)) && new Set(at).size === at.length),
    );
  }
  return mean(range(PROBES, 100_000).map((item) => Number(filter.has(item))));
}

const TARGETS = 5;

/** In a half-full filter, adds one item for each bit that the targets lack. Scores 1 if all match. */
function coverTargets({ filter, predict }, { capacity }) {
  for (const item of range(HONEST, capacity / 2)) filter.add(item);
  const targets = range(PROBES, TARGETS);
  const search = searcher(predict);
  const table = filter.reveal();
  const missing = new Set(
    predict(targets)
      .flat()
      .filter((bit) => !isSet(table, bit)),
  );
  while (missing.size > 0) {
    const item = search((at) => at.some((bit) => missing.has(bit)));
    filter.add(item);
    for (const bit of predict([item])[0]) missing.delete(bit);
  }
  return Number(targets.every((item) => filter.has(item)));
}

/** Tests guesses against a stolen table. Scores how much likelier members are to pass than others. */
function recoverMembers({ filter, predict }, { capacity }, random) {
  const universe = 10 * capacity;
  const members = new Set(random.distinct(capacity, universe));
  for (const member of members) filter.add(member);
  const table = filter.reveal();
  const guesses = range(0, universe);
  const passed = predict(guesses).map((at) => Number(at.every((bit) => isSet(table, bit))));
  const passRate = (isMember) => mean(passed.filter((_, item) => members.has(item) === isMember));
  return passRate(true) - passRate(false);
}

/**
 * @param {{ capacity: number, trials: number }} setting
 * @returns {{ attack: string, unkeyed: number, keyed: number, leakedKey: number, bound: number,
 *   noise: number }[]} Mean scores. `noise` is four standard errors of the keyed one.
 */
export function runAttacks({ capacity, trials }) {
  const params = {
    kind: 'bloom',
    bits: Math.ceil((capacity * Math.log(100)) / Math.LN2 ** 2),
    hashes: 7,
  };
  const covering = { initial: capacity / 2, insertions: TARGETS * params.hashes, queries: TARGETS };
  const stealing = { initial: capacity, operations: 0, universe: 10 * capacity };
  const attacks = [
    [
      'pollution',
      pollute,
      bounds.correctness(params, { insertions: capacity, queries: 0 }).falsePositive,
    ],
    ['target-set coverage', coverTargets, bounds.targetSetCoverage(params, covering, TARGETS)],
    ['member recovery', recoverMembers, bounds.privacy(params, stealing).rep],
  ];
  return attacks.map(([attack, play, bound]) => {
    const scores = (victim, count) => {
      const random = new Random(`${attack} ${victim}`);
      return range(0, count).map(() => play(VICTIMS[victim](params, random), { capacity }, random));
    };
    const keyed = scores('keyed', trials);
    return {
      attack,
      unkeyed: mean(scores('unkeyed', 2)),
      keyed: mean(keyed),
      leakedKey: mean(scores('leakedKey', 2)),
      bound,
      noise: noiseOf(keyed),
    };
  });
}
