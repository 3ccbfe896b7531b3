// The paper's figures for what a filter has really served.
import { readBudget } from '../bounds/budget.js';
import { type Correctness, correctnessOf } from '../bounds/correctness.js';
import { guessChance, type Privacy, privacyOf } from '../bounds/privacy.js';
import type { Counters } from '../engine/engine.js';
import { honestRate, wordsPerCall } from '../kinds/index.js';
import { anyFalsePositive, prfEpsilon } from '../math/prf.js';
import type { Options } from '../support/validate.js';
import type { TableDefinition } from './definition.js';

/** Upper bounds on chances, taken over the choice of key and salt. 1 promises nothing. */
export interface Guarantee extends Correctness, Privacy {
  /** The items that it was built from. */
  readonly initial: number;
  /** ε for the calls so far. */
  readonly prfAdvantage: number;
  /** The chance that any call so far has met a false positive: what `maxOperations` bounds. */
  readonly anyFalsePositive: number;
}

/** @internal */
export function guaranteeOf(
  definition: TableDefinition,
  counters: Counters,
  guessability: Options,
): Guarantee {
  const { params, maxItemBytes } = definition;
  const { count, operations, initial, initialStored } = counters;
  // An add is one PRF call, though it is both a query and an insertion.
  const prfAdvantage = prfEpsilon(wordsPerCall(params), initial + operations, maxItemBytes);
  const added = count - initialStored;
  const privacy = privacyOf(prfAdvantage, operations, guessChance(guessability, initial + added));
  const read = (start: number, insertions: number, queries: number): Guarantee => {
    const budget = readBudget({ initial: start, insertions, queries, prfAdvantage });
    const items = start + insertions;
    return {
      initial: start,
      ...correctnessOf(params, budget),
      anyFalsePositive: anyFalsePositive(prfAdvantage, queries, honestRate(params, items)),
      prfAdvantage,
      ...privacy,
    };
  };
  // `count` would understate the initial items, since it leaves out those that were false
  // positives as they went in. Their number overstates them if many were repeats; it is then
  // tighter, and as valid, to read each as an add like any other.
  const asInitial = read(initial, added, operations);
  const asAdds = read(0, count, initial + operations);
  return 2 * asAdds.falsePositive < asInitial.falsePositive && count > 0 ? asAdds : asInitial;
}
