import type { Item } from '../items/item.js';
import type { Items } from '../items/packed.js';
import type { BloomParams } from '../params.js';
import { decodeTableFile } from '../storage/decode-table.js';
import { type FilePath, loadFile } from '../storage/file.js';
import { decodeBytes, decodeStream } from '../storage/reader.js';
import { optionsOf, wrongType } from '../validate.js';
import { buildPart, buildPartAsync, createPart } from './build.js';
import { findBackend, TRUSTED } from './filter.js';
import { merge } from './merge.js';
import type {
  AbortOptions,
  BloomOptions,
  BuildOptions,
  FromOptions,
  LoadOptions,
} from './options.js';
import { Part } from './part.js';
import { attach, type SharedHandle } from './sharing.js';
import { clonePart, partOf, TableFilter } from './table-filter.js';

/**
 * A keyed Bloom filter. It is the smaller kind at rates above about 0.1%, and can be merged.
 *
 * @example
 * const seen = BloomFilter.create({ key, capacity: 1e6, falsePositiveRate: 1e-3 });
 * seen.add('a'); // true
 * seen.has('a'); // true
 */
export class BloomFilter extends TableFilter<BloomParams> {
  /** An empty filter, sized by capacity and rate or by raw parameters. */
  static create(options: BloomOptions): BloomFilter {
    return new BloomFilter(TRUSTED, createPart('bloom', options));
  }

  /** A filter that holds `items`, which do not count as operations. */
  static from(items: Items, options: FromOptions<BloomOptions>): BloomFilter {
    return new BloomFilter(TRUSTED, buildPart('bloom', items, options));
  }

  /** `from` for a stream of items or batches, in bounded memory. It needs a `capacity`. */
  static async fromAsync(
    items: AsyncIterable<Item | Items> | Items,
    options: BuildOptions<BloomOptions> & AbortOptions,
  ): Promise<BloomFilter> {
    return new BloomFilter(TRUSTED, await buildPartAsync('bloom', items, options));
  }

  /** Opens what `serialize` returned. Any damage is refused. */
  static deserialize(bytes: Uint8Array, options: LoadOptions): BloomFilter {
    return new BloomFilter(TRUSTED, decodeBytes(bytes, options, decodeTableFile('bloom')));
  }

  /** Opens what `save` wrote. Any damage is refused. */
  static async load(path: FilePath, options: LoadOptions & AbortOptions): Promise<BloomFilter> {
    return new BloomFilter(TRUSTED, await loadFile(path, options, decodeTableFile('bloom')));
  }

  /** Opens what `toStream` gave. Any damage is refused. */
  static async fromStream(
    stream: AsyncIterable<Uint8Array>,
    options: LoadOptions & AbortOptions,
  ): Promise<BloomFilter> {
    return new BloomFilter(TRUSTED, await decodeStream(stream, options, decodeTableFile('bloom')));
  }

  /** Joins a filter that another thread has shared. No key is needed. */
  static attach(
    handle: SharedHandle,
    options?: Pick<LoadOptions, 'onBudgetExceeded'>,
  ): BloomFilter {
    return new BloomFilter(
      TRUSTED,
      attach('bloom', handle, optionsOf(options, ['onBudgetExceeded'])),
    );
  }

  /** An independent copy with the same key, salt and counters. */
  clone(): BloomFilter {
    return new BloomFilter(TRUSTED, clonePart(this));
  }

  /**
   * Adds every item of a filter with the same key, salt and parameters. `count` and `operations`
   * become sums, so an item in both counts twice.
   *
   * @throws `FilterFullError` if the union would break this filter's promise. Nothing changes.
   */
  merge(other: BloomFilter): this {
    const theirs = findBackend(other);
    if (!(theirs instanceof Part) || theirs.spec.params.kind !== 'bloom') {
      throw wrongType('The filter to merge', 'a BloomFilter', other);
    }
    merge(partOf(this), theirs);
    return this;
  }

  /** How many of the table's bits are 1. */
  get setBits(): number {
    return partOf(this).table.state().occupied;
  }

  /** The most that `setBits` may reach, when it was sized by capacity and rate alone. */
  get maxSetBits(): number | undefined {
    return partOf(this).spec.maxSetBits;
  }
}
