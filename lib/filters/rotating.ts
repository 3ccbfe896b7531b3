import { readGoal } from '../bounds/sizing.js';
import { ITEM_OPTIONS } from '../items/item.js';
import { type FilterKey, requireKey } from '../keys/key.js';
import { decodeRotation, ROTATION_LOAD_OPTIONS } from '../layers/decode-rotation.js';
import { HOOK_OPTIONS, MAX_GENERATIONS, Rotation, type Schedule } from '../layers/rotation.js';
import { newStackDefinition, type StackDefinition } from '../layers/stack.js';
import type { FilePath } from '../storage/paths.js';
import { type Options, optionalInteger, optionsOf, readOptions } from '../support/validate.js';
import { COMMON_OPTIONS, readLocalSettings } from '../tables/settings.js';
import { Filter, storeOf, TRUSTED } from './filter.js';
import type { RotatingLoadOptions, RotatingOptions } from './layered-options.js';
import { type Opener, withLoaders } from './loaders.js';
import { openFilter } from './open.js';
import type { PreviousKeys } from './options.js';

const SIZING_OPTIONS = [
  'capacity',
  'falsePositiveRate',
  'generations',
  'maxAgeMs',
  'maxOperations',
];
const OPTIONS = [...SIZING_OPTIONS, ...HOOK_OPTIONS, ...ITEM_OPTIONS, ...COMMON_OPTIONS];

/** @internal */
export const rotatingOpener: Opener<RotatingFilter, Rotation> = {
  kind: 'rotating',
  options: ROTATION_LOAD_OPTIONS,
  decode: decodeRotation,
  wrap: (rotation) => new RotatingFilter(TRUSTED, rotation),
};

interface Plan {
  readonly definition: StackDefinition;
  readonly schedule: Schedule;
}

function readPlan(given: Options): Plan {
  const schedule = {
    generations: optionalInteger('generations', given.generations, 2, MAX_GENERATIONS) ?? 2,
    maxAgeMs: optionalInteger('maxAgeMs', given.maxAgeMs, 1) ?? 0,
    now: 0,
    turnedAt: 0,
    turnedAtOperation: 0,
  };
  optionalInteger('maxOperations', given.maxOperations, 1, 2 ** 52 / MAX_GENERATIONS);
  return { schedule, definition: newStackDefinition('rotating', readGoal(given), given) };
}

function fixedOptions({ definition, schedule }: Plan): Options {
  const { falsePositiveRate, maxOperations, maxItemBytes, normalize } = definition;
  const { generations, maxAgeMs } = schedule;
  return {
    falsePositiveRate,
    generations,
    maxAgeMs: maxAgeMs || undefined,
    maxOperations,
    maxItemBytes,
    normalize,
  };
}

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
export class RotatingFilter extends withLoaders<Filter, RotatingFilter, RotatingLoadOptions>(
  Filter,
  rotatingOpener,
) {
  /** An empty filter. */
  static create(options: RotatingOptions): RotatingFilter {
    const given = readOptions(options, OPTIONS);
    const local = readLocalSettings(given);
    const { definition, schedule } = readPlan(given);
    return new RotatingFilter(TRUSTED, new Rotation(definition, local, schedule, given).start());
  }

  /**
   * A filter that is kept in a file, which it creates or continues. Once a call returns, its change
   * survives the death of the process, and after `flush()` a power cut. A new `capacity` holds from
   * the next generation on, and a new `key` goes with `previousKeys`. Neither forgets anything.
   *
   * @throws `FilterLockedError` if the file has another writer.
   * @throws `ERR_INCOMPATIBLE_FILTER` if any other option differs from the file's.
   */
  static async open(
    path: FilePath,
    options: RotatingOptions & PreviousKeys,
  ): Promise<RotatingFilter> {
    const given = readOptions(options, [...OPTIONS, 'previousKeys']);
    const local = readLocalSettings(given);
    const plan = readPlan(given);
    const { capacity } = plan.definition;
    return openFilter<RotatingFilter, Rotation>(rotatingOpener, path, given, {
      wanted: fixedOptions(plan),
      create: () => new Rotation(plan.definition, local, plan.schedule, given).start(),
      optionsOf: fixedOptions,
      adapt(rotation) {
        const isResized = rotation.definition.capacity !== capacity;
        const isRekeyed = rotation.keyId !== local.key.id;
        if (isResized) rotation.resize(capacity);
        if (isRekeyed) rotation.changeKey(local.key);
        return isResized || isRekeyed;
      },
    });
  }

  /**
   * Starts a new generation, forgetting the oldest if all are in use. With `key`, it instead puts
   * new items under that key and forgets nothing; the old key's layers leave in their turn.
   *
   * @throws `FilterFullError` if it would forget an item younger than `maxAgeMs`, or if the key has
   * already changed `generations` times within the live window.
   * @throws `ERR_TABLE_TOO_LARGE` if the new key's table could take the filter past `maxBytes`.
   */
  rotate(options?: { readonly key?: FilterKey }): void {
    const rotation = storeOf(this, Rotation);
    const { key } = optionsOf(options, ['key']);
    if (key === undefined) rotation.rotate();
    else rotation.changeKey(requireKey(key));
  }

  /** The ids of the keys that its file or a saved copy needs, oldest first. */
  get keyIds(): string[] {
    return storeOf(this, Rotation).keyIds;
  }

  /** How many distinct items each new generation holds. */
  get capacity(): number {
    return storeOf(this, Rotation).definition.capacity;
  }

  /** The `falsePositiveRate` that it was made with. The property of that name gives the present rate. */
  get promisedRate(): number {
    return storeOf(this, Rotation).definition.falsePositiveRate;
  }

  /** The most generations that it keeps. */
  get generations(): number {
    return storeOf(this, Rotation).schedule.generations;
  }

  /** How long it remembers each item for certain, if it was given that option. */
  get maxAgeMs(): number | undefined {
    return storeOf(this, Rotation).schedule.maxAgeMs || undefined;
  }

  /** How many calls each generation serves, if it was given that option. */
  get maxOperations(): number | undefined {
    return storeOf(this, Rotation).definition.maxOperations;
  }
}
