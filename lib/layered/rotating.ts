import { readIntent } from '../bounds/sizing.js';
import { backendOf, Filter, TRUSTED } from '../filters/filter.js';
import type { AbortOptions } from '../filters/options.js';
import { RUNTIME_OPTIONS, readRuntime } from '../filters/spec.js';
import { ITEM_OPTIONS } from '../items/item.js';
import { type FilterKey, requireKey } from '../key.js';
import { type FilePath, loadFile } from '../storage/file.js';
import { decodeBytes, decodeStream } from '../storage/reader.js';
import { optionalInteger, optionsOf, readOptions } from '../validate.js';
import { newIdentity } from './layers.js';
import type { RotatingLoadOptions, RotatingOptions } from './options.js';
import { HOOK_OPTIONS, MAX_GENERATIONS, Rotation, rotationDecoder } from './rotation.js';

const SIZING_OPTIONS = [
  'capacity',
  'falsePositiveRate',
  'generations',
  'maxAgeMs',
  'maxOperations',
];
const OPTIONS = [...SIZING_OPTIONS, ...HOOK_OPTIONS, ...ITEM_OPTIONS, ...RUNTIME_OPTIONS];

/**
 * A window over recent items, in constant memory, for replay caches and dedupe. It keeps a few
 * generations, each a Bloom filter with a fresh salt, and forgets the oldest as it starts another.
 * It uses no timer: it turns over within calls.
 *
 * An item is remembered until `capacity` other distinct items were added after it or, with
 * `maxAgeMs`, for that long however many were. Without `maxAgeMs`, turns by `rotate()` and by
 * `maxOperations` can forget it sooner.
 *
 * @example
 * const nonces = RotatingFilter.create({
 *   key, capacity: 1e6, falsePositiveRate: 1e-9, maxAgeMs: 300_000,
 * });
 */
export class RotatingFilter extends Filter {
  /** An empty filter. */
  static create(options: RotatingOptions): RotatingFilter {
    const given = readOptions(options, OPTIONS);
    const runtime = readRuntime(given);
    const schedule = {
      generations: optionalInteger('generations', given.generations, 2, MAX_GENERATIONS) ?? 2,
      maxAgeMs: optionalInteger('maxAgeMs', given.maxAgeMs, 1) ?? 0,
      now: 0,
      turnedAt: 0,
      turnedAtOperation: 0,
    };
    optionalInteger('maxOperations', given.maxOperations, 1, 2 ** 52 / MAX_GENERATIONS);
    const identity = newIdentity('rotating', readIntent(given), given);
    return new RotatingFilter(TRUSTED, new Rotation(identity, runtime, schedule, given).start());
  }

  /** Opens what `serialize` returned. Any damage is refused. */
  static deserialize(bytes: Uint8Array, options: RotatingLoadOptions): RotatingFilter {
    return new RotatingFilter(TRUSTED, decodeBytes(bytes, options, rotationDecoder));
  }

  /** Opens what `save` wrote. Any damage is refused. */
  static async load(
    path: FilePath,
    options: RotatingLoadOptions & AbortOptions,
  ): Promise<RotatingFilter> {
    return new RotatingFilter(TRUSTED, await loadFile(path, options, rotationDecoder));
  }

  /** Opens what `toStream` gave. Any damage is refused. */
  static async fromStream(
    stream: AsyncIterable<Uint8Array>,
    options: RotatingLoadOptions & AbortOptions,
  ): Promise<RotatingFilter> {
    return new RotatingFilter(TRUSTED, await decodeStream(stream, options, rotationDecoder));
  }

  /**
   * Starts a new generation, forgetting the oldest if all are in use. With `key`, it instead puts
   * new items under that key and forgets nothing; the old key's layers leave in their turn.
   *
   * @throws `FilterFullError` if it would forget an item younger than `maxAgeMs`, or if the key has
   * already changed `generations` times within the live window.
   */
  rotate(options?: { readonly key?: FilterKey }): void {
    const rotation = backendOf(this, Rotation);
    const { key } = optionsOf(options, ['key']);
    if (key === undefined) rotation.rotate();
    else rotation.changeKey(requireKey(key));
  }

  /** The ids of the keys that loading a saved copy would need, oldest first. */
  get keyIds(): string[] {
    return backendOf(this, Rotation).keyIds;
  }
}
