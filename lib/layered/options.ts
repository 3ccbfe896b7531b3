import type { RuntimeOptions } from '../filters/options.js';
import type { ItemOptions } from '../items/item.js';
import type { FilterKey } from '../key.js';

export interface ScalableOptions extends RuntimeOptions, ItemOptions {
  /** What the first layer holds. Each further one holds twice as much as the last. */
  readonly initialCapacity: number;
  /** The highest chance, over all layers, that an item it has never seen tests positive. */
  readonly falsePositiveRate: number;
}

export interface RotateEvent {
  /** `'key'` is `rotate({ key })`, which forgets nothing; `'manual'` is `rotate()`. */
  readonly reason: 'count' | 'age' | 'budget' | 'manual' | 'key';
  /** The key that new items now go under. */
  readonly keyId: string;
}

interface RotationHooks {
  /** The time in milliseconds. Default `Date.now`. If it jumps back, time stands still. */
  readonly clock?: () => number;
  /** Called after each turn, from within the call that caused it. */
  readonly onRotate?: (event: RotateEvent) => void;
}

export interface RotatingOptions extends RuntimeOptions, ItemOptions, RotationHooks {
  /** How many of the most recent distinct items are remembered. Each generation holds as many. */
  readonly capacity: number;
  /** As for `BloomFilter`, over all live generations together. */
  readonly falsePositiveRate: number;
  /** From 2 (the default) to 64. More make the window's end sharper, and take more memory. */
  readonly generations?: number;
  /** Nothing younger is forgotten, even under a flood; older items expire. */
  readonly maxAgeMs?: number;
  /** How many calls a generation serves before it turns over. */
  readonly maxOperations?: number;
}

export interface RotatingLoadOptions extends RuntimeOptions, RotationHooks {
  /** Earlier keys, for as long as `keyIds` lists them. */
  readonly previousKeys?: readonly FilterKey[];
}
