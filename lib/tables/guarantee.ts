// The paper's figures for what a filter has really served.
import { readBudget } from '../bounds/budget.js';
import { anyWrongAnswer, type Correctness, correctnessOf } from '../bounds/correctness.js';
import { guessChance, type Privacy, privacyOf } from '../bounds/privacy.js';
import type { Counters } from '../engine/table.js';
import {
  exceptionsIn,
  type FilterParams,
  honestRate,
  kindOf,
  wordsPerCall,
} from '../kinds/index.js';
import { prfEpsilon } from '../math/prf.js';
import type { Options } from '../support/validate.js';
import type { TableDefinition } from './definition.js';

/**
 * Upper bounds on chances, taken over the choice of key and salt. 1 promises nothing. They cover one
 * history, and not copies that take different adds while their tables can be read.
 */
export interface Guarantee extends Correctness, Privacy {
  /** The items that it was built from. After a merge they count as insertions. */
  readonly initial: number;
  /** ε for the calls so far. */
  readonly prfAdvantage: number;
  /** The chance that any call so far has met a false positive: what `maxOperations` bounds. */
  readonly anyFalsePositive: number;
}

/**
 * A deletable filter's bounds. They cover answers, and not which adds are refused. They hold across
 * copies too, with the calls of all added up.
 */
export interface DeletableGuarantee extends Guarantee {
  /** The chance that any answer so far was not that of an exact multiset: what `maxOperations` bounds. */
  readonly anyWrongAnswer: number;
}

type Figures = Correctness & Pick<Guarantee, 'initial' | 'anyFalsePositive'>;

/** Theorem 1 for one valid way to read what happened. */
type Read = (initial: number, insertions: number, queries: number) => Figures;

/** Each chance is the least of those that are valid. The counts are those behind `anyFalsePositive`. */
function tightest(readings: readonly Figures[]): Figures {
  const least = (name: keyof Figures): number => Math.min(...readings.map((each) => each[name]));
  const [best] = readings.toSorted((a, b) => a.anyFalsePositive - b.anyFalsePositive);
  return { ...best, distance: least('distance'), falsePositive: least('falsePositive') };
}

/**
 * Of the items given to `from`, those that it did not store were repeats or false positives, and
 * only the second kind count. Markov's inequality bounds the chance, `slip`, that there were more
 * than d of them, so each d gives a valid reading.
 *
 * Until the first false positive the answers are those of an exact set, and each query meets one
 * with chance P. That bounds `anyFalsePositive` by about half of Theorem 1's figure, which pays for
 * d and the slip; but it is never shown as less than the figure for the stored items alone.
 */
function withoutRepeats(
  params: FilterParams,
  counters: Counters,
  epsilon: number,
  read: Read,
): Figures[] {
  const { count, operations, initial, initialStored: stored } = counters;
  const added = count - stored;
  const { anyFalsePositive: floor } = read(stored, added, operations);
  const readings: Figures[] = [];
  for (let d = 0; stored + d < initial; d = 2 * d + 1) {
    const items = stored + d;
    const slip = ((items + 1) * honestRate(params, items + 1)) / (d + 1);
    const figures = read(items, added, operations);
    const direct = epsilon + operations * honestRate(params, items + added) + slip;
    readings.push({
      ...figures,
      initial: stored,
      distance: figures.distance + slip,
      falsePositive: figures.falsePositive + slip,
      anyFalsePositive: Math.max(floor, direct),
    });
  }
  return readings;
}

/** Every add counts, also of an item that was deleted since: the adversary has seen their tags. */
function byOwnBound(
  params: FilterParams,
  counters: Counters,
  prfAdvantage: number,
): Figures & Pick<DeletableGuarantee, 'anyWrongAnswer'> {
  const { initial, operations, adds } = counters;
  const budget = readBudget({
    initial,
    insertions: adds,
    queries: operations - adds,
    prfAdvantage,
  });
  const figures = correctnessOf(params, budget);
  return {
    initial,
    ...figures,
    anyFalsePositive: figures.distance,
    anyWrongAnswer: figures.distance,
  };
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
  const excepted = exceptionsIn(params);
  const prfAdvantage = prfEpsilon(
    wordsPerCall(params),
    initial + excepted + operations,
    maxItemBytes,
  );
  const privacyAmong = (items: number): Privacy =>
    privacyOf(prfAdvantage, operations, guessChance(guessability, items + excepted));
  if (kindOf(params).ownBound) {
    const figures = byOwnBound(params, counters, prfAdvantage);
    return { ...figures, prfAdvantage, ...privacyAmong(initial + counters.adds) };
  }
  const read: Read = (start, insertions, queries) => ({
    initial: start,
    ...correctnessOf(params, readBudget({ initial: start, insertions, queries, prfAdvantage })),
    anyFalsePositive: anyWrongAnswer(params, prfAdvantage, {
      items: start + insertions,
      operations: queries,
    }),
  });
  // After a merge no item is initial, since either filter's may have been chosen after queries to
  // the other. They are plain insertions, or adds that were each a query too.
  const isMerged = initial > 0 && initialStored === 0;
  const added = Math.min(count - initialStored, operations);
  const readings = isMerged
    ? [read(0, initial + added, operations), read(0, count, initial + operations)]
    : [
        read(initial, count - initialStored, operations),
        ...withoutRepeats(params, counters, prfAdvantage, read),
      ];
  return { ...tightest(readings), prfAdvantage, ...privacyAmong(initial + added) };
}
