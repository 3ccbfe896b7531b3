// The calls that make a filter with one table, written once for every kind.

import { buildTable, buildTableAsync, createTable } from '../batch/build.js';
import type { Item } from '../items/item.js';
import type { Items } from '../items/packed.js';
import { requireKey } from '../keys/key.js';
import type { FilterParams, Kind } from '../kinds/index.js';
import type { FilePath } from '../storage/paths.js';
import { optionsOf, readOptions } from '../support/validate.js';
import { decodeTable } from '../tables/decode.js';
import { createOptions, optionsBehind, readDefinition } from '../tables/definition.js';
import type { KeyedTable } from '../tables/keyed-table.js';
import { LOAD_OPTIONS } from '../tables/settings.js';
import { attach, type SharedHandle } from '../tables/sharing.js';
import { type BaseClass, type Loaders, type Opener, withLoaders } from './loaders.js';
import { openFilter } from './open.js';
import type { AbortOptions, BuildOptions, FromOptions, LoadOptions } from './options.js';
import { TableFilter, tableOf } from './table-filter.js';

export interface TableMakers<Self, Options> extends Attachable<Self> {
  /** An empty filter, sized by capacity and rate or by raw parameters. */
  create(options: Options): Self;
  /**
   * A filter that is kept in a file, which it creates or continues. Once a call returns, its change
   * survives the death of the process, and after `flush()` a power cut.
   *
   * @throws `FilterLockedError` if the file has another writer.
   * @throws `ERR_INCOMPATIBLE_FILTER` if the file was made with other options.
   */
  open(path: FilePath, options: Options): Promise<Self>;
  /** A filter that holds `items`, which do not count as operations. */
  from(items: Items, options: FromOptions<Options>): Self;
  /** `from` for a stream of items or batches, in bounded memory. It needs a `capacity`. */
  fromAsync(
    items: AsyncIterable<Item | Items> | Items,
    options: BuildOptions<Options> & AbortOptions,
  ): Promise<Self>;
}

export interface Attachable<Self> {
  /** Joins a filter that another thread has shared. No key is needed. */
  attach(handle: SharedHandle, options?: Pick<LoadOptions, 'onBudgetExceeded'>): Self;
}

export interface Cloneable<Self> {
  /** An independent copy with the same key, salt and counters. It is in memory alone, also if this one is kept in a file. */
  clone(): Self;
}

export type TableBase<Self, Params extends FilterParams> = BaseClass<
  TableFilter<Params> & Cloneable<Self>
> &
  Attachable<Self> &
  Loaders<Self, LoadOptions>;

export type TableClass<Self, Params extends FilterParams, Options> = TableBase<Self, Params> &
  TableMakers<Self, Options>;

/** @internal */
export function tableOpener<Self>(
  kind: Kind,
  wrap: (table: KeyedTable) => Self,
): Opener<Self, KeyedTable> {
  return {
    kind,
    options: LOAD_OPTIONS,
    decode: (head, context) => decodeTable(head, context.local, context),
    wrap,
  };
}

/** @internal The base of one kind's class. `wrap` makes an instance of that class. */
export function tableBase<Self, Params extends FilterParams>(
  kind: Params['kind'],
  wrap: (table: KeyedTable) => Self,
): TableBase<Self, Params> {
  abstract class OneTable extends withLoaders<TableFilter<Params>, Self, LoadOptions>(
    TableFilter<Params>,
    tableOpener(kind, wrap),
  ) {
    static attach(handle: unknown, options?: unknown): Self {
      return wrap(attach(kind, handle, optionsOf(options, ['onBudgetExceeded'])));
    }

    clone(): Self {
      return wrap(tableOf(this).clone());
    }
  }
  return OneTable;
}

/** @internal `tableBase`, for a kind that takes adds. */
export function tableClass<Self, Params extends FilterParams, Options>(
  kind: Params['kind'],
  wrap: (table: KeyedTable) => Self,
): TableClass<Self, Params, Options> {
  abstract class Fillable extends tableBase<Self, Params>(kind, wrap) {
    static create(options: unknown): Self {
      return wrap(createTable(kind, options));
    }

    static async open(path: unknown, options: unknown): Promise<Self> {
      const given = readOptions(options, createOptions(kind));
      const definition = readDefinition(kind, given, requireKey(given.key));
      return openFilter(tableOpener(kind, wrap), path, given, {
        wanted: optionsBehind(definition, given),
        create: () => createTable(kind, given),
        optionsOf: (table) => optionsBehind(table.definition, given),
      });
    }

    static from(items: unknown, options: unknown): Self {
      return wrap(buildTable(kind, items, options));
    }

    static async fromAsync(items: unknown, options: unknown): Promise<Self> {
      return wrap(await buildTableAsync(kind, items, options));
    }
  }
  return Fillable;
}
