// Why a table refused a call, as the error that its caller gets.
import { FULL, type Status, TOO_LONG, TOO_MANY_COPIES } from '../engine/table.js';
import { itemTooLarge } from '../items/item.js';
import { badOffsets } from '../items/packed.js';
import { kindOf } from '../kinds/index.js';
import { BudgetExceededError, FilterFullError } from '../support/errors.js';
import type { TableDefinition } from './definition.js';

const WHEN_FULL = 'Use a larger capacity, a ScalableBloomFilter or a RotatingFilter.';
const COPIES = 'The filter holds as many copies of this item as it can';

export const isTooManyCopies = (error: unknown): boolean =>
  error instanceof FilterFullError && error.message.startsWith(COPIES);

/** For any status but an answer or OVER_BUDGET. */
export function refusal(status: Status, definition: TableDefinition): Error {
  const { params } = definition;
  const { maxCopies, whenFull = WHEN_FULL } = kindOf(params);
  if (status === TOO_MANY_COPIES) {
    return new FilterFullError(
      `${COPIES}, which is at most ${maxCopies?.(params)}. Nothing changed, and it still takes other items. ` +
        'Each add stores a copy, so add an item once, or delete it as often.',
    );
  }
  if (status !== FULL) return status === TOO_LONG ? itemTooLarge(definition) : badOffsets();
  return new FilterFullError(
    `The filter is full: it could not take more and keep its promise. Nothing was lost. ${whenFull}`,
  );
}

export function budgetSpent(
  { maxOperations, maxAdds }: TableDefinition,
  operations: number,
): Error {
  const budget =
    maxAdds !== undefined && operations < (maxOperations as number)
      ? `${maxAdds} adds`
      : `${maxOperations} operations`;
  return new BudgetExceededError(
    `The filter's budget of ${budget} is spent. Build a new filter, or ` +
      'pass onBudgetExceeded to serve on with a weaker guarantee.',
  );
}
