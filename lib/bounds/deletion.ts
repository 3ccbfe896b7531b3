// The bound for a table that deletes, which Theorem 1 does not cover. docs/security.md has the argument.
import { type FilterParams, kindOf, wordsPerCall } from '../kinds/index.js';
import { rangeError, typeError } from '../support/errors.js';
import { flag, type Options, optionalInteger, refuse } from '../support/validate.js';
import type { Allowance } from './budget.js';

export const DELETION_OPTIONS: readonly string[] = ['trustedDeletes', 'maxAdds'];

/** `calls` are all that name an item, initial ones too, and `adds` those among them that would store it. */
export interface Calls {
  readonly calls: number;
  readonly adds: number;
}

/** The chance that any answer differs from an exact multiset's: a union over the pairs with an added item. */
export function anyCollision(
  params: FilterParams,
  epsilon: number,
  { calls, adds }: Calls,
): number {
  const chance = kindOf(params).collisionChance?.(params) ?? 1;
  return Math.min(1, epsilon + chance * adds * (calls - adds / 2));
}

/** The same for a budget, whose queries include deletes, and for `extra` queries after it. */
export function collisionWithin(params: FilterParams, budget: Allowance, extra: number): number {
  const { initial, operations, insertions = operations } = budget;
  return anyCollision(params, budget.epsilon(wordsPerCall(params)), {
    calls: initial + operations + extra,
    adds: initial + insertions,
  });
}

/** Undefined without `maxOperations`. */
export function readMaxAdds(
  options: Options,
  maxOperations: number | undefined,
): number | undefined {
  if (maxOperations === undefined) {
    refuse(options, ['maxAdds'], 'without maxOperations');
    return undefined;
  }
  if (flag('trustedDeletes', options.trustedDeletes)) {
    refuse(options, ['trustedDeletes'], 'with maxOperations. Choose one promise');
  }
  const maxAdds = optionalInteger('maxAdds', options.maxAdds, 0) ?? maxOperations;
  if (maxAdds <= maxOperations) return maxAdds;
  throw rangeError(
    'ERR_OUT_OF_RANGE',
    `maxAdds must be at most maxOperations, since each add is an operation. Got ${maxAdds} and ${maxOperations}.`,
  );
}

export function assertPromiseChosen(options: Options): void {
  if (flag('trustedDeletes', options.trustedDeletes) || options.maxOperations !== undefined) return;
  throw typeError(
    'ERR_INVALID_ARG_VALUE',
    'Pass maxOperations if anyone could make you delete an item that was never added, since ' +
      "that could otherwise remove someone else's. Pass trustedDeletes: true, for a smaller " +
      'table, if you delete only what you added, once for each add.',
  );
}
