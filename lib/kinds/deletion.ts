// What deleting adds to a table: a promise to choose, a budget of adds, and a bound of its own.
import { WORD } from '../math/prf.js';
import { rangeError, typeError } from '../support/errors.js';
import { flag, type Options, optionalInteger, refuse } from '../support/validate.js';
import { type BucketShape, tagChance } from './buckets.js';
import type { Calls } from './kind.js';

export const DELETION_OPTIONS: readonly string[] = ['trustedDeletes', 'maxAdds'];

/**
 * The chance that any answer differs from an exact multiset's: a union over the pairs with an added
 * item, of the chance that the table cannot tell the two apart. docs/internals/proofs.md has the argument.
 */
export function anyCollision(
  { buckets, tagBits }: BucketShape,
  epsilon: number,
  { calls, adds }: Calls,
): number {
  const chance = 2 * (1 / buckets + 1 / WORD) * tagChance(tagBits);
  return Math.min(1, epsilon + chance * adds * (calls - adds / 2));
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
      "that could otherwise remove someone else's. Set trustedDeletes, for a smaller " +
      'table, if you delete only what you added, once for each add.',
  );
}
