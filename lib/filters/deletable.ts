import { runBatch } from '../batch/sync.js';
import type { Guessability } from '../bounds/privacy.js';
import { DELETE } from '../engine/table.js';
import { type Item, plainItem } from '../items/item.js';
import type { Items } from '../items/packed.js';
import { readSource } from '../items/source.js';
import type { DeletableParams } from '../kinds/deletable.js';
import { wrongThis } from '../support/errors.js';
import { optionsOf } from '../support/validate.js';
import type { DeletableGuarantee } from '../tables/guarantee.js';
import type { KeyedTable } from '../tables/keyed-table.js';
import { runInTurn, TRUSTED } from './filter.js';
import type { AbortOptions, BatchOptions, DeletableOptions } from './options.js';
import { tableClass } from './table-class.js';
import { tableOf } from './table-filter.js';

function own(filter: unknown): KeyedTable {
  const table = tableOf(filter);
  if (table.definition.params.kind !== 'deletable') throw wrongThis('DeletableFilter');
  return table;
}

/**
 * A keyed cuckoo filter that holds a multiset. `add` always stores one more copy, and returns
 * whether the item tested absent before. It needs either `maxOperations` or `trustedDeletes`.
 *
 * @example
 * const rows = DeletableFilter.create({ key, capacity: 1e6, falsePositiveRate: 1e-6, maxOperations: 1e9 });
 * rows.add('user:1');
 * rows.delete('user:1');
 */
export class DeletableFilter extends tableClass<DeletableFilter, DeletableParams, DeletableOptions>(
  'deletable',
  (table): DeletableFilter => new DeletableFilter(TRUSTED, table),
) {
  /**
   * Removes one copy, and returns whether there was one. With `trustedDeletes`, delete only what you
   * added: another item may look the same, and would be lost. So never skip an `add` because `has`
   * was true.
   */
  delete(item: Item): boolean {
    const table = own(this);
    return table.delete(plainItem(item, table.rules));
  }

  /** What a loop of `delete` would return, as 0 and 1, and leave behind. */
  deleteMany(items: Items, options?: BatchOptions): Uint8Array {
    return runBatch(own(this), DELETE, readSource(items), optionsOf(options, ['out']).out);
  }

  /** `deleteMany` without blocking the event loop, in call order with the other async batches. */
  async deleteManyAsync(items: Items, options?: BatchOptions & AbortOptions): Promise<Uint8Array> {
    own(this);
    return runInTurn(this, DELETE, items, options);
  }

  /** The bounds for what it has served, with the chance that any answer so far was wrong. */
  override guarantee(guessability?: Guessability): DeletableGuarantee {
    return super.guarantee(guessability) as DeletableGuarantee;
  }

  /** How many of its `operations` were adds, refused ones included. */
  get adds(): number {
    return own(this).core.state().adds;
  }

  /** Undefined with `trustedDeletes`. */
  get maxAdds(): number | undefined {
    return own(this).definition.maxAdds;
  }

  /** Whether it relies on your promise to delete only what you added. */
  get trustedDeletes(): boolean {
    return own(this).definition.maxOperations === undefined;
  }
}
