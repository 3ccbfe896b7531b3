// The attacks on a static filter. The adversary works under PUBLIC_KEY, which only the control uses.
import { bounds, StaticFilter } from 'keyed-filters';
import { Random } from '../support/random.mjs';
import { mean, noiseOf, range } from '../support/report.mjs';
import { heldUnder, PUBLIC_KEY, randomKey } from './keyed.mjs';

const ITEMS = 200;
const falsePositiveRate = 2 ** -5;
const HONEST = range(1e9, ITEMS);
const TARGET = 2e9;
const PROBES = range(3e9, 500);

const shareOf = (answers) => mean([...answers].map(Number));

/** The last item of a list, chosen offline as the first that makes its table pass a test. */
function chooseItem(build, isWanted) {
  for (let item = 0; ; item++) if (isWanted(build([...HONEST, item], PUBLIC_KEY))) return item;
}

/** Each returns its score. */
const ATTACKS = {
  /** Picks the list under which its own probes pass most often. Scores the rate for other items. */
  pollution(build, key) {
    const item = chooseItem(
      build,
      (filter) => shareOf(filter.hasMany(PROBES)) > 1.3 * falsePositiveRate,
    );
    return shareOf(build([...HONEST, item], key).hasMany(range(4e9, 2000)));
  },
  'target coverage'(build, key) {
    return Number(
      build([...HONEST, chooseItem(build, (filter) => filter.has(TARGET))], key).has(TARGET),
    );
  },
  'forged match'(build, key) {
    const filter = build(HONEST, key);
    return Number(
      filter.has(PROBES[Math.max(0, heldUnder(filter, PUBLIC_KEY, PROBES).indexOf(true))]),
    );
  },
  'member recovery'(build, key) {
    const filter = build(HONEST, key);
    return (
      shareOf(heldUnder(filter, PUBLIC_KEY, HONEST)) -
      shareOf(heldUnder(filter, PUBLIC_KEY, PROBES))
    );
  },
};

/**
 * @param {number} trials
 * @returns {{ attack: string, unkeyed: number, keyed: number, bound: number, noise: number }[]}
 */
export function attackStatic(trials) {
  const { params } = bounds.plan({ kind: 'static', capacity: ITEMS + 1, falsePositiveRate });
  const budget = { initial: ITEMS + 1, queries: 1 };
  const rate = bounds.correctness(params, budget).falsePositive;
  const boundOf = {
    'target coverage': bounds.targetSetCoverage(params, budget, 1),
    'member recovery': bounds.privacy(params, { ...budget, queries: 0, minEntropyBits: 1 }).rep,
  };
  return Object.entries(ATTACKS).map(([attack, play]) => {
    const random = new Random(`static ${attack}`);
    const scores = (keyOf) =>
      range(0, trials).map(() => {
        const salt = random.bytes(16);
        return play(
          (items, key) => StaticFilter.from(items, { key, salt, falsePositiveRate }),
          keyOf(random),
        );
      });
    const keyed = scores(randomKey);
    const unkeyed = mean(scores(() => PUBLIC_KEY));
    return {
      attack,
      unkeyed,
      keyed: mean(keyed),
      bound: boundOf[attack] ?? rate,
      noise: noiseOf(keyed),
    };
  });
}
