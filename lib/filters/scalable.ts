import { readGoal } from '../bounds/sizing.js';
import { ITEM_OPTIONS } from '../items/item.js';
import { decodeGrowth, Growth } from '../layers/growth.js';
import { newStackDefinition } from '../layers/stack.js';
import { integer, readOptions } from '../support/validate.js';
import { COMMON_OPTIONS, readLocalSettings } from '../tables/settings.js';
import { Filter, storeOf, TRUSTED } from './filter.js';
import type { ScalableOptions } from './layered-options.js';
import { type Opener, withLoaders } from './loaders.js';
import type { RuntimeOptions } from './options.js';

const OPTIONS = ['initialCapacity', 'falsePositiveRate', ...ITEM_OPTIONS, ...COMMON_OPTIONS];

/** @internal */
export const scalableOpener: Opener<ScalableBloomFilter> = {
  kind: 'scalable',
  options: COMMON_OPTIONS,
  *decode(head, context) {
    return new ScalableBloomFilter(TRUSTED, yield* decodeGrowth(head, context));
  },
};

/**
 * A Bloom filter for when the number of items is unknown. It adds a larger layer, with its own salt
 * and a tighter rate, whenever one is full, up to `maxBytes`.
 *
 * @example
 * const seen = ScalableBloomFilter.create({ key, initialCapacity: 1e4, falsePositiveRate: 1e-4 });
 */
export class ScalableBloomFilter extends withLoaders<Filter, ScalableBloomFilter, RuntimeOptions>(
  Filter,
  scalableOpener,
) {
  /** An empty filter. A `maxBytes` given here is saved with it; one given on loading replaces it. */
  static create(options: ScalableOptions): ScalableBloomFilter {
    const given = readOptions(options, OPTIONS);
    const local = readLocalSettings(given);
    const capacity = integer('initialCapacity', given.initialCapacity, 1);
    const definition = newStackDefinition('scalable', readGoal({ ...given, capacity }), given);
    const cap = given.maxBytes === undefined ? 0 : local.maxBytes;
    return new ScalableBloomFilter(TRUSTED, Growth.create(definition, local, cap));
  }

  /** How many layers it has. A lookup of an absent item probes them all. */
  get layers(): number {
    return storeOf(this, Growth).layerCount;
  }
}
