import { readIntent } from '../bounds/sizing.js';
import { backendOf, Filter, TRUSTED } from '../filters/filter.js';
import type { AbortOptions, RuntimeOptions } from '../filters/options.js';
import { RUNTIME_OPTIONS, readRuntime } from '../filters/spec.js';
import { ITEM_OPTIONS } from '../items/item.js';
import { type FilePath, loadFile } from '../storage/file.js';
import { decodeBytes, decodeStream } from '../storage/reader.js';
import { integer, readOptions } from '../validate.js';
import { Growth, growthDecoder } from './growth.js';
import { newIdentity } from './layers.js';
import type { ScalableOptions } from './options.js';

const OPTIONS = ['initialCapacity', 'falsePositiveRate', ...ITEM_OPTIONS, ...RUNTIME_OPTIONS];

/**
 * A Bloom filter for when the number of items is unknown. It adds a larger layer, with its own salt
 * and a tighter rate, whenever one is full, up to `maxBytes`.
 *
 * @example
 * const seen = ScalableBloomFilter.create({ key, initialCapacity: 1e4, falsePositiveRate: 1e-4 });
 */
export class ScalableBloomFilter extends Filter {
  /** An empty filter. A `maxBytes` given here is saved with it; one given on loading replaces it. */
  static create(options: ScalableOptions): ScalableBloomFilter {
    const given = readOptions(options, OPTIONS);
    const runtime = readRuntime(given);
    const capacity = integer('initialCapacity', given.initialCapacity, 1);
    const identity = newIdentity('scalable', readIntent({ ...given, capacity }), given);
    const cap = given.maxBytes === undefined ? 0 : runtime.maxBytes;
    return new ScalableBloomFilter(TRUSTED, Growth.create(identity, runtime, cap));
  }

  /** Opens what `serialize` returned. Any damage is refused. */
  static deserialize(bytes: Uint8Array, options: RuntimeOptions): ScalableBloomFilter {
    return new ScalableBloomFilter(TRUSTED, decodeBytes(bytes, options, growthDecoder));
  }

  /** Opens what `save` wrote. Any damage is refused. */
  static async load(
    path: FilePath,
    options: RuntimeOptions & AbortOptions,
  ): Promise<ScalableBloomFilter> {
    return new ScalableBloomFilter(TRUSTED, await loadFile(path, options, growthDecoder));
  }

  /** Opens what `toStream` gave. Any damage is refused. */
  static async fromStream(
    stream: AsyncIterable<Uint8Array>,
    options: RuntimeOptions & AbortOptions,
  ): Promise<ScalableBloomFilter> {
    return new ScalableBloomFilter(TRUSTED, await decodeStream(stream, options, growthDecoder));
  }

  /** How many layers it has. A lookup of an absent item probes them all. */
  get layers(): number {
    return backendOf(this, Growth).layerCount;
  }
}
