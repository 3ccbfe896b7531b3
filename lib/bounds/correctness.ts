// Theorem 1 of the paper, and what follows from it.
import { type FilterParams, honestRate, kindOf, wordsPerCall } from '../kinds/index.js';
import { binomialTail } from '../math/binomial.js';
import { concavePeak } from '../math/search.js';
import type { Allowance } from './budget.js';

/** Theorem 1's figures. 1 means that the theorem promises nothing. */
export interface Correctness {
  /**
   * How much likelier the adversary can make any event than it is in an honest filter. For a
   * deletable filter it covers only answers: whoever can read the table can cause refusals.
   */
  readonly distance: number;
  /** The chance that an item which was never added tests positive at the end. */
  readonly falsePositive: number;
  /** With `queries`, the split of the budget at which `falsePositive` is worst. */
  readonly insertions: number;
  /** The queries that the bound is for. */
  readonly queries: number;
}

/** @internal The chance that any of so many calls is answered wrongly, by a table that comes to hold `items`. `adds` matter only to a kind's own bound. */
export function anyWrongAnswer(
  params: FilterParams,
  epsilon: number,
  { items, operations, adds = operations }: { items: number; operations: number; adds?: number },
): number {
  const { ownBound } = kindOf(params);
  if (ownBound) return ownBound(params, epsilon, { calls: items + operations, adds: items + adds });
  // With no insertions the simulation is exact, and only the union bound is left of Theorem 1's figure.
  const chances = kindOf(params).isImmutable ? operations : 2 * operations + 1;
  return Math.min(1, epsilon + chances * honestRate(params, items));
}

/** The same for a budget, and for `extra` queries after it. */
function anyWrongWithin(params: FilterParams, budget: Allowance, extra: number): number {
  const { initial: items, operations, insertions: adds = operations } = budget;
  const epsilon = budget.epsilon(wordsPerCall(params));
  return anyWrongAnswer(params, epsilon, { items, operations: operations + extra, adds });
}

function atSplit(
  params: FilterParams,
  budget: Allowance,
  insertions: number,
  queries: number,
): Correctness {
  const p = honestRate(params, budget.initial + insertions);
  const epsilon = budget.epsilon(wordsPerCall(params));
  const distance = Math.min(1, insertions === 0 ? epsilon : epsilon + 2 * queries * p);
  return { distance, falsePositive: Math.min(1, distance + p), insertions, queries };
}

/**
 * The split with at least one insertion that maximises (2 queries + extra) P. Its logarithm is
 * concave in the insertions, so there is one peak.
 */
function worstSplit(params: FilterParams, budget: Allowance, extra: number): Correctness {
  const { initial, operations } = budget;
  const { logRate } = kindOf(params);
  // Where P does not grow, one insertion, to leave the immutable setting, is the worst.
  const insertions = logRate
    ? concavePeak(
        1,
        operations,
        (u) => Math.log(2 * (operations - u) + extra) + logRate(params, initial + u),
      )
    : 1;
  return atSplit(params, budget, insertions, operations - insertions);
}

/** @internal Exact in all but `distance`, which may peak at a neighbouring split. */
export function worstFalsePositive(params: FilterParams, budget: Allowance): Correctness {
  if (kindOf(params).ownBound) {
    const { operations, insertions = operations } = budget;
    const [distance, falsePositive] = [0, 1].map((extra) => anyWrongWithin(params, budget, extra));
    return { distance, falsePositive, insertions, queries: operations - insertions };
  }
  if (budget.queries === undefined && budget.operations > 0) return worstSplit(params, budget, 1);
  return atSplit(params, budget, budget.insertions ?? 0, budget.queries ?? 0);
}

/** @internal */
export function correctnessOf(params: FilterParams, budget: Allowance): Correctness {
  const worst = worstFalsePositive(params, budget);
  const isOneSplit = budget.queries !== undefined || budget.operations === 0;
  if (isOneSplit || kindOf(params).ownBound) return worst;
  return { ...worst, distance: Math.max(worst.distance, worstSplit(params, budget, 0).distance) };
}

/** The search over splits stops when its upper bound is this close to a value it has seen. */
const TOLERANCE = 1 + 1e-6;

/** @internal At least r false positives, in at least `minTrials` trials. */
export function countBound(
  params: FilterParams,
  budget: Allowance,
  r: number,
  minTrials: number,
): number {
  // A kind's own bound is on the first false positive, and so on any number of them.
  if (kindOf(params).ownBound)
    return r === 0 ? 1 : anyWrongWithin(params, budget, Math.min(1, minTrials));
  const { initial, operations } = budget;
  const { sharedTableTail } = kindOf(params);
  const at = (insertions: number, queries: number): number => {
    const { distance } = atSplit(params, budget, insertions, queries);
    if (distance === 1) return 1;
    const trials = Math.max(queries, minTrials);
    let tail = binomialTail(trials, honestRate(params, initial + insertions), r);
    // For r = 1 the tail is concave in the rate, so the mean rate is already the worst case.
    if (sharedTableTail && r > 1 && (insertions === 0 || trials > queries)) {
      tail = Math.max(tail, sharedTableTail(params, initial + insertions, trials, r));
    }
    return Math.min(1, distance + tail);
  };
  if (budget.queries !== undefined) return at(budget.insertions ?? 0, budget.queries);
  if (operations === 0) return at(0, 0);

  // This sum need not have one peak, so ranges of splits are halved until each is ruled out. It
  // grows with both counts, so a range's most insertions with its most queries bound all of it.
  const seed = worstSplit(params, budget, 0);
  let seen = Math.max(at(0, operations), at(seed.insertions, seed.queries));
  let bound = seen;
  const ranges: [number, number][] = [[1, operations]];
  for (let range = ranges.pop(); range; range = ranges.pop()) {
    const [low, high] = range;
    const ceiling = at(high, operations - low);
    if (ceiling <= seen) continue;
    const middle = Math.floor(low / 2 + high / 2);
    if (ceiling <= seen * TOLERANCE || middle + 1 <= low || middle >= high) {
      bound = Math.max(bound, ceiling);
      if (low === high) seen = ceiling;
      continue;
    }
    seen = Math.max(seen, at(middle, operations - middle));
    ranges.push([low, middle], [middle + 1, high]);
  }
  return Math.max(bound, seen);
}
