import type { BloomParams } from '../kinds/bloom.js';
import { wrongType } from '../support/validate.js';
import { KeyedTable } from '../tables/keyed-table.js';
import { mergeTables } from '../tables/merge.js';
import { findStore, TRUSTED } from './filter.js';
import type { BloomOptions } from './options.js';
import { tableClass } from './table-class.js';
import { tableOf } from './table-filter.js';

/**
 * A keyed Bloom filter. It is the smaller kind at rates above about 0.1%, and can be merged.
 *
 * @example
 * const seen = BloomFilter.create({ key, capacity: 1e6, falsePositiveRate: 1e-3 });
 * seen.add('a'); // true
 * seen.has('a'); // true
 */
export class BloomFilter extends tableClass<BloomFilter, BloomParams, BloomOptions>(
  'bloom',
  (table): BloomFilter => new BloomFilter(TRUSTED, table),
) {
  /**
   * Adds every item of a filter with the same key, salt and parameters. `count` and `operations`
   * become sums, so an item in both counts twice.
   *
   * @throws `FilterFullError` if the union would break this filter's promise. Nothing changes.
   */
  merge(other: BloomFilter): this {
    const theirs = findStore(other);
    if (!(theirs instanceof KeyedTable) || theirs.definition.params.kind !== 'bloom') {
      throw wrongType('The filter to merge', 'a BloomFilter', other);
    }
    mergeTables(tableOf(this), theirs);
    return this;
  }

  /** How many of the table's bits are 1. */
  get setBits(): number {
    return tableOf(this).core.state().occupied;
  }

  /** The most that `setBits` may reach, when it was sized by capacity and rate alone. */
  get maxSetBits(): number | undefined {
    return tableOf(this).definition.maxSetBits;
  }
}
