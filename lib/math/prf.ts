// What the PRF adds to every bound.

/** Positions are scaled from words of this range, which biases them a little. */
export const WORD = 2 ** 64;

/**
 * ε = (4σ² + E²) / 2^128, with AES as an ideal permutation: Iwata and Kurosawa's bound for σ CMAC
 * blocks, and a birthday term for the E blocks of the expansion.
 */
export function prfEpsilon(words: number, calls: number, maxItemBytes: number): number {
  const sigma = calls * Math.ceil(maxItemBytes / 16);
  const expansions = calls * Math.ceil(words / 2);
  return Math.min(1, (4 * sigma ** 2 + expansions ** 2) / 2 ** 128);
}
