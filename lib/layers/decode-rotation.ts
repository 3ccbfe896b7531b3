// From a saved copy to a rotating filter.
import { honestRate, wordsPerCall } from '../kinds/index.js';
import { prfEpsilon } from '../math/prf.js';
import { assertPlausible, type Header } from '../storage/header.js';
import type { Decoding, Head } from '../storage/reader.js';
import { type Context, type Decoded, findKey } from '../tables/decode.js';
import { COMMON_OPTIONS } from '../tables/settings.js';
import { decodeExposure, EXPOSURE_BYTES, type Exposure, NO_EXPOSURE } from './exposure.js';
import { decodeLayers, type StoredLayer } from './format.js';
import { GENERATION, HOOK_OPTIONS, MAX_GENERATIONS, Rotation } from './rotation.js';
import type { StackDefinition } from './stack.js';

export const ROTATION_LOAD_OPTIONS: readonly string[] = [...COMMON_OPTIONS, ...HOOK_OPTIONS];

/**
 * A version 1 file does not say what its forgotten layers served, so this assumes the worst: that
 * every call met as many full layers as can be live at once. They took adds only before the oldest
 * live layer was made.
 */
function assumedExposure(
  header: Header,
  generations: number,
  [{ table, operations: served }]: readonly StoredLayer[],
): Exposure {
  const { operations, maxItemBytes, capacity = 0 } = header;
  const insertions = operations - served;
  if (insertions === 0) return NO_EXPOSURE;
  const { params } = table.definition;
  const mostLive = 2 * generations;
  const rate = honestRate(params, capacity);
  const prfAdvantage = Math.min(
    1,
    mostLive * prfEpsilon(wordsPerCall(params), operations, maxItemBytes),
  );
  const distance = Math.min(1, prfAdvantage + 2 * mostLive * operations * rate);
  return {
    insertions,
    distance,
    anyFalsePositive: Math.min(1, distance + insertions * rate),
    prfAdvantage,
  };
}

export function* decodeRotation(head: Head, context: Context): Decoding<Decoded<Rotation>> {
  const { header } = head;
  const { local, options, keys } = context;
  const [layerCount, generations, maxAgeMs, now, turnedAt, turnedAtOperation] = header.fields;
  const { layers, summary, seal } = yield* decodeLayers(head, context, {
    headerFields: 5,
    summaryBytes: EXPOSURE_BYTES,
    recordFields: 2,
    accepts: ({ operations }) =>
      generations >= 2 &&
      generations <= MAX_GENERATIONS &&
      layerCount <= 2 * generations &&
      turnedAt <= now &&
      turnedAtOperation <= operations,
    settingsFor: ({ keyId }) => ({ ...local, key: findKey(keys, keyId), fullAtCapacity: true }),
  });
  const order = layers.map(({ record }) => record[GENERATION]);
  assertPlausible(order.every((generation, i) => i === 0 || generation >= order[i - 1]));
  const schedule = { generations, maxAgeMs, now, turnedAt, turnedAtOperation };
  const retired =
    header.version === 1 ? assumedExposure(header, generations, layers) : decodeExposure(summary);
  const rotation = new Rotation(header as StackDefinition, local, schedule, options, seal.authKey);
  return { store: rotation.resume(layers, retired), seal };
}
