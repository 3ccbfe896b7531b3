// From a promise to the smallest table that keeps it.

import {
  type FilterParams,
  honestRate,
  type Kind,
  kindOf,
  TABLE_KINDS,
  wordsPerCall,
} from '../kinds/index.js';
import type { Shape, Target } from '../kinds/kind.js';
import { prfEpsilon } from '../math/prf.js';
import { rangeError } from '../support/errors.js';
import { integer, type Options, optionalInteger, rate } from '../support/validate.js';
import { anyWrongAnswer } from './correctness.js';

/** What a filter must hold and promise, as `create` takes it. */
export interface SizingGoal {
  readonly capacity: number;
  readonly falsePositiveRate: number;
  readonly maxOperations?: number;
  /** For a deletable table with `maxOperations`. */
  readonly maxAdds?: number;
}

export function readGoal(options: Options): SizingGoal {
  return {
    capacity: integer('capacity', options.capacity, 1),
    falsePositiveRate: rate(options.falsePositiveRate),
    maxOperations: optionalInteger('maxOperations', options.maxOperations, 1),
  };
}

/** `readGoal`, with what one kind adds to it. */
export function readGoalFor(kind: Kind, options: Options): SizingGoal {
  const goal = readGoal(options);
  const { readMaxAdds } = TABLE_KINDS[kind];
  return readMaxAdds ? { ...goal, maxAdds: readMaxAdds(options, goal.maxOperations) } : goal;
}

/** Finds the smallest table of one kind that meets a target, or says what to change. */
export type TableSearch = (target: Target<FilterParams>) => FilterParams;

/** `options` may fix some of the kind's parameters. */
export function tableSearch(name: Kind, options: Options = {}): TableSearch {
  const sizer = TABLE_KINDS[name].sizer(options);
  return (target) => {
    const params = sizer.smallest(target);
    if (params) return params;
    const epsilon = target.epsilon(sizer.fewestWords);
    const start = `No ${name} filter reaches falsePositiveRate ${target.rate}`;
    if (epsilon >= target.rate) {
      throw rangeError(
        'ERR_UNREACHABLE_TARGET',
        `${start}: over that many operations the PRF alone may fail with chance ` +
          `${epsilon.toPrecision(2)}. Raise the rate, lower the operations, or lower maxItemBytes.`,
      );
    }
    const reason =
      sizer.obstacle?.(target) ??
      `for ${target.items} items within the largest table. Lower the capacity or the ` +
        'operations, or raise the rate.';
    throw rangeError('ERR_UNREACHABLE_TARGET', `${start} ${reason}`);
  };
}

/** Textbook sizing, for items that nobody chose to do harm. */
export function honestTarget(items: number, rate: number): Target<FilterParams> {
  return { rate, items, meets: (params) => honestRate(params, items) <= rate, epsilon: () => 0 };
}

/** A target with the figure that a table achieves against it. */
export interface ScoredTarget extends Target<FilterParams> {
  score(params: FilterParams): number;
}

export function goalTarget(goal: SizingGoal, maxItemBytes: number): ScoredTarget {
  const { capacity: items, falsePositiveRate: rate, maxOperations, maxAdds } = goal;
  if (maxOperations !== undefined) {
    // The capacity is counted as well, since items given to `from` are PRF calls but no operations.
    const epsilon = (words: number): number =>
      prfEpsilon(words, items + maxOperations, maxItemBytes);
    const score = (params: FilterParams): number =>
      anyWrongAnswer(params, epsilon(wordsPerCall(params)), {
        items,
        operations: maxOperations,
        adds: maxAdds,
      });
    return { rate, items, epsilon, score, meets: (params) => score(params) <= rate };
  }
  const score = (params: FilterParams): number => {
    const cap = kindOf(params).setBitsCap;
    return cap ? cap.rateAt(params, cap.of(params, rate)) : honestRate(params, items);
  };
  const meets = (params: FilterParams): boolean => {
    const cap = kindOf(params).setBitsCap;
    return cap ? cap.needed(params, items) <= cap.of(params, rate) : score(params) <= rate;
  };
  return { rate, items, epsilon: () => 0, score, meets };
}

export type Sizing = Shape<FilterParams> & Partial<SizingGoal>;

export function sizingFor(search: TableSearch, goal: SizingGoal, maxItemBytes: number): Sizing {
  const params = search(goalTarget(goal, maxItemBytes));
  const cap = goal.maxOperations === undefined ? kindOf(params).setBitsCap : undefined;
  return { params, ...goal, maxSetBits: cap?.of(params, goal.falsePositiveRate) };
}
