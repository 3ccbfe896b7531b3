import { readGoal } from '../bounds/sizing.js';
import { ITEM_OPTIONS } from '../items/item.js';
import { decodeGrowth, Growth } from '../layers/growth.js';
import { newStackDefinition, type StackDefinition } from '../layers/stack.js';
import type { FilePath } from '../storage/paths.js';
import { integer, type Options, readOptions } from '../support/validate.js';
import { COMMON_OPTIONS, readLocalSettings } from '../tables/settings.js';
import { Filter, storeOf, TRUSTED } from './filter.js';
import type { ScalableOptions } from './layered-options.js';
import { type Opener, withLoaders } from './loaders.js';
import { openFilter } from './open.js';
import type { PreviousKeys, RuntimeOptions } from './options.js';

const OPTIONS = ['initialCapacity', 'falsePositiveRate', ...ITEM_OPTIONS, ...COMMON_OPTIONS];

/** @internal */
export const scalableOpener: Opener<ScalableBloomFilter, Growth> = {
  kind: 'scalable',
  options: COMMON_OPTIONS,
  decode: decodeGrowth,
  wrap: (growth) => new ScalableBloomFilter(TRUSTED, growth),
};

function readDefinition(given: Options): StackDefinition {
  const capacity = integer('initialCapacity', given.initialCapacity, 1);
  return newStackDefinition('scalable', readGoal({ ...given, capacity }), given);
}

function createGrowth(given: Options): Growth {
  const local = readLocalSettings(given);
  const cap = given.maxBytes === undefined ? 0 : local.maxBytes;
  return Growth.create(readDefinition(given), local, cap);
}

function fixedOptions(definition: StackDefinition): Options {
  const { capacity: initialCapacity, falsePositiveRate, maxItemBytes, normalize } = definition;
  return { initialCapacity, falsePositiveRate, maxItemBytes, normalize };
}

/**
 * A Bloom filter for when the number of items is unknown. It adds a larger layer, with its own salt
 * and a tighter rate, whenever one is full, up to `maxBytes`.
 *
 * @example
 * const seen = ScalableBloomFilter.create({ key, initialCapacity: 1e4, falsePositiveRate: 1e-4 });
 */
export class ScalableBloomFilter extends withLoaders<
  Filter,
  ScalableBloomFilter,
  RuntimeOptions & PreviousKeys
>(Filter, scalableOpener) {
  /** An empty filter. A `maxBytes` given here is saved with it; one given on loading replaces it. */
  static create(options: ScalableOptions): ScalableBloomFilter {
    return new ScalableBloomFilter(TRUSTED, createGrowth(readOptions(options, OPTIONS)));
  }

  /**
   * A filter that is kept in a file, which it creates or continues. Once a call returns, its change
   * survives the death of the process, and after `flush()` a power cut. A `maxBytes` replaces the file's.
   *
   * @throws `FilterLockedError` if the file has another writer.
   * @throws `ERR_INCOMPATIBLE_FILTER` if the file was made with other options.
   */
  static async open(path: FilePath, options: ScalableOptions): Promise<ScalableBloomFilter> {
    const given = readOptions(options, OPTIONS);
    return openFilter(scalableOpener, path, given, {
      wanted: fixedOptions(readDefinition(given)),
      create: () => createGrowth(given),
      optionsOf: ({ definition }) => fixedOptions(definition),
      adapt: ({ hasNewCap }) => hasNewCap,
    });
  }

  /** How many layers it has. A lookup of an absent item probes them all. */
  get layers(): number {
    return storeOf(this, Growth).layerCount;
  }

  /** What its first layer holds. */
  get initialCapacity(): number {
    return storeOf(this, Growth).definition.capacity;
  }

  /** The `falsePositiveRate` that it was made with. The property of that name gives the present rate. */
  get promisedRate(): number {
    return storeOf(this, Growth).definition.falsePositiveRate;
  }

  /** The most memory that it grows to, if it was given that option. */
  get maxBytes(): number | undefined {
    return storeOf(this, Growth).cap || undefined;
  }
}
