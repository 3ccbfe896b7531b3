// The paper's two privacy theorems.
import { numberBetween, type Options, refuse } from '../support/validate.js';

/** How hard the set's items are to guess. Give one of the two. */
export interface Guessability {
  /** -log2 of the highest chance that any one value is in the set. */
  readonly minEntropyBits?: number;
  /** How many values the items were drawn from, evenly. */
  readonly universe?: number;
}

/**
 * An adversary's best advantage at telling the filter from a simulation. 1 promises nothing. Each
 * item given to another filter with the same key and salt, also by `from`, counts as an operation.
 */
export interface Privacy {
  /** The simulation knows the set's size, and whether each queried item is in it. */
  readonly elemRep: number;
  /** The simulation knows only the set's size. */
  readonly rep: number;
}

/** @internal */
export const GUESSABILITY_OPTIONS: readonly string[] = ['minEntropyBits', 'universe'];

/** @internal The highest chance, 2^-H, that one guess is among n items. Unstated, it is 1. */
export function guessChance(options: Options, n: number): number {
  if (options.universe !== undefined) {
    refuse(options, ['minEntropyBits'], 'with universe');
    return Math.min(1, n / numberBetween('universe', options.universe, 1, Number.MAX_VALUE));
  }
  if (options.minEntropyBits === undefined) return 1;
  return 2 ** -numberBetween('minEntropyBits', options.minEntropyBits, 0, Number.MAX_VALUE);
}

/** @internal */
export function privacyOf(epsilon: number, operations: number, chance: number): Privacy {
  return { elemRep: epsilon, rep: Math.min(1, epsilon + operations * chance) };
}
