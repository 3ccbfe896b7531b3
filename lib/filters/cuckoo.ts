import type { Item } from '../items/item.js';
import type { Items } from '../items/packed.js';
import type { CuckooParams } from '../params.js';
import { decodeTableFile } from '../storage/decode-table.js';
import { type FilePath, loadFile } from '../storage/file.js';
import { decodeBytes, decodeStream } from '../storage/reader.js';
import { optionsOf } from '../validate.js';
import { buildPart, buildPartAsync, createPart } from './build.js';
import { TRUSTED } from './filter.js';
import type {
  AbortOptions,
  BuildOptions,
  CuckooOptions,
  FromOptions,
  LoadOptions,
} from './options.js';
import { attach, type SharedHandle } from './sharing.js';
import { clonePart, TableFilter } from './table-filter.js';

/**
 * A keyed, insertion-only cuckoo filter. It is the smaller kind at rates below about 0.1%, and a
 * lookup reads two buckets whatever the rate.
 *
 * @example
 * const blocked = CuckooFilter.from(domains, { key, falsePositiveRate: 1e-6, frozen: true });
 * blocked.has('example.com');
 */
export class CuckooFilter extends TableFilter<CuckooParams> {
  /** An empty filter, sized by capacity and rate or by raw parameters. */
  static create(options: CuckooOptions): CuckooFilter {
    return new CuckooFilter(TRUSTED, createPart('cuckoo', options));
  }

  /** A filter that holds `items`, which do not count as operations. */
  static from(items: Items, options: FromOptions<CuckooOptions>): CuckooFilter {
    return new CuckooFilter(TRUSTED, buildPart('cuckoo', items, options));
  }

  /** `from` for a stream of items or batches, in bounded memory. It needs a `capacity`. */
  static async fromAsync(
    items: AsyncIterable<Item | Items> | Items,
    options: BuildOptions<CuckooOptions> & AbortOptions,
  ): Promise<CuckooFilter> {
    return new CuckooFilter(TRUSTED, await buildPartAsync('cuckoo', items, options));
  }

  /** Opens what `serialize` returned. Any damage is refused. */
  static deserialize(bytes: Uint8Array, options: LoadOptions): CuckooFilter {
    return new CuckooFilter(TRUSTED, decodeBytes(bytes, options, decodeTableFile('cuckoo')));
  }

  /** Opens what `save` wrote. Any damage is refused. */
  static async load(path: FilePath, options: LoadOptions & AbortOptions): Promise<CuckooFilter> {
    return new CuckooFilter(TRUSTED, await loadFile(path, options, decodeTableFile('cuckoo')));
  }

  /** Opens what `toStream` gave. Any damage is refused. */
  static async fromStream(
    stream: AsyncIterable<Uint8Array>,
    options: LoadOptions & AbortOptions,
  ): Promise<CuckooFilter> {
    return new CuckooFilter(
      TRUSTED,
      await decodeStream(stream, options, decodeTableFile('cuckoo')),
    );
  }

  /** Joins a filter that another thread has shared. No key is needed. */
  static attach(
    handle: SharedHandle,
    options?: Pick<LoadOptions, 'onBudgetExceeded'>,
  ): CuckooFilter {
    return new CuckooFilter(
      TRUSTED,
      attach('cuckoo', handle, optionsOf(options, ['onBudgetExceeded'])),
    );
  }

  /** An independent copy with the same key, salt and counters. */
  clone(): CuckooFilter {
    return new CuckooFilter(TRUSTED, clonePart(this));
  }
}
