import { readMaxItemBytes } from '../items/item.js';
import type { AnyTableKind } from '../kinds/index.js';
import { prfEpsilon } from '../math/prf.js';
import { typeError } from '../support/errors.js';
import { integer, numberBetween, type Options, refuse } from '../support/validate.js';

/** What the PRF's advantage ε depends on. */
export interface PrfAssumptions {
  /** Your own ε, such as the paper's 2^-256. By default it is computed for this PRF. */
  readonly prfAdvantage?: number;
  /** The longest item. Default 65,536; a lower one makes ε smaller. */
  readonly maxItemBytes?: number;
}

/**
 * What an adversary may do: insertions and queries counted apart, or a total of operations that
 * it splits as it likes. A filter's `add` is a query and, if the item is new, an insertion too.
 */
export type Budget = PrfAssumptions & {
  /** Items in the filter before the adversary starts. Default 0. */
  readonly initial?: number;
} & (
    | { readonly insertions?: number; readonly queries: number; readonly operations?: undefined }
    | { readonly operations: number; readonly insertions?: undefined; readonly queries?: undefined }
  );

/** @internal A checked budget. Without `insertions`, the split is the adversary's. */
export interface Allowance {
  readonly initial: number;
  readonly operations: number;
  readonly insertions?: number;
  readonly queries?: number;
  epsilon(words: number): number;
}

/** @internal */
export const BUDGET_OPTIONS: readonly string[] = [
  'initial',
  'insertions',
  'queries',
  'operations',
  'prfAdvantage',
  'maxItemBytes',
];

/** @internal Counts in a bound may pass 2^53: they need no more than a double's precision. */
export function amount(name: string, value: unknown): number {
  return integer(name, value, 0, 2 ** 128);
}

/** @internal */
export function readBudget(options: Options): Allowance {
  const initial = options.initial === undefined ? 0 : amount('initial', options.initial);
  const maxItemBytes = readMaxItemBytes(options.maxItemBytes);
  const assumed =
    options.prfAdvantage === undefined
      ? undefined
      : numberBetween('prfAdvantage', options.prfAdvantage, 0, 1);
  const allowance = (operations: number): Allowance => ({
    initial,
    operations,
    epsilon: (words) => assumed ?? prfEpsilon(words, initial + operations, maxItemBytes),
  });

  if (options.operations !== undefined) {
    refuse(options, ['insertions', 'queries'], 'with operations, which is their total');
    return allowance(amount('operations', options.operations));
  }
  if (options.queries === undefined) {
    throw typeError('ERR_INVALID_ARG_VALUE', 'A budget needs operations, or queries.');
  }
  const queries = amount('queries', options.queries);
  const insertions =
    options.insertions === undefined ? 0 : amount('insertions', options.insertions);
  return { ...allowance(insertions + queries), insertions, queries };
}

/** @internal `readBudget` for one kind. Against a static filter, every operation is a query. */
export function readBudgetFor(kind: AnyTableKind, options: Options): Allowance {
  const budget = readBudget(options);
  if (!kind.isImmutable) return budget;
  if (budget.insertions) refuse(options, ['insertions'], `with a ${kind.title} filter`);
  return { ...budget, insertions: 0, queries: budget.operations };
}
