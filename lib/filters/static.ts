import { buildStaticAsync } from '../batch/static/async.js';
import { buildStatic } from '../batch/static/sync.js';
import type { Item } from '../items/item.js';
import type { Items } from '../items/packed.js';
import { exceptionsIn } from '../kinds/index.js';
import type { StaticParams } from '../kinds/static.js';
import { TRUSTED } from './filter.js';
import type { AbortOptions, BatchOptions, StaticAsyncOptions, StaticOptions } from './options.js';
import { tableBase } from './table-class.js';
import { tableOf } from './table-filter.js';

/**
 * The smallest filter, for a list that never changes: a keyed binary fuse filter. It is always
 * frozen, and `count` is its distinct items.
 *
 * @example
 * const blocked = StaticFilter.from(domains, { key, falsePositiveRate: 1e-6 });
 * blocked.has('example.com');
 */
export class StaticFilter extends tableBase<StaticFilter, StaticParams>(
  'static',
  (table): StaticFilter => new StaticFilter(TRUSTED, table),
) {
  /** A filter that holds `items`, whatever their order and repeats. It needs 32 bytes an item meanwhile. */
  static from(items: Items, options: StaticOptions): StaticFilter {
    return new StaticFilter(TRUSTED, buildStatic(items, options));
  }

  /**
   * `from` for a stream of items or batches, which it reads once. It works off the event loop, and
   * past `maxBuildBytes` on disk.
   *
   * @example
   * await StaticFilter.fromAsync(readList('hosts.txt', { format: 'hosts' }), { key, falsePositiveRate: 1e-6 });
   */
  static async fromAsync(
    items: AsyncIterable<Item | Items> | Items,
    options: StaticAsyncOptions,
  ): Promise<StaticFilter> {
    return new StaticFilter(TRUSTED, await buildStaticAsync(items, options));
  }

  /** @deprecated A static filter takes no adds, so this throws `FilterFrozenError`. Build a new one. */
  override add(item: Item): boolean {
    return super.add(item);
  }

  /** @deprecated A static filter takes no adds, so this throws `FilterFrozenError`. Build a new one. */
  override addMany(items: Items, options?: BatchOptions): Uint8Array {
    return super.addMany(items, options);
  }

  /** @deprecated A static filter takes no adds, so this rejects with `FilterFrozenError`. Build a new one. */
  override addManyAsync(items: Items, options?: BatchOptions & AbortOptions): Promise<Uint8Array> {
    return super.addManyAsync(items, options);
  }

  /** How many distinct items it was given as `except`. */
  get exceptions(): number {
    return exceptionsIn(tableOf(this).definition.params);
  }
}
