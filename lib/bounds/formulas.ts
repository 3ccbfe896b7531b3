// The paper's symbols: m bits, k hashes, s slots, t tag bits, n items, q queries.
import type { FilterParams } from '../params.js';

const WORD = 2 ** 64;

/** ln P(n) for a Bloom filter: the paper's lemma, times the bias of scaling a 64-bit word. */
function bloomLogRate(m: number, k: number, n: number): number {
  return k * (Math.log(-Math.expm1((-(n + 0.5) * k) / (m - 1))) + Math.log1p(m / WORD));
}

/** The chance that an unseen item has one given tag. Zero is no tag, and scaling has a bias. */
export function tagChance(t: number): number {
  return 1 / (2 ** t - 1) + 1 / WORD;
}

/**
 * A union bound over two buckets and the stash, plus the paper's PRF-collision term. The paper's
 * 1 - (1 - 2^-t)^(2s+1) takes the tags as independent; a bucket's are distinct, which is worse.
 */
function cuckooRate(s: number, t: number): number {
  return (2 * s + 1) * tagChance(t) + (2 * s + 2) ** 2 / 2 ** 129;
}

/** ln P(n), not capped. */
export function logRate(params: FilterParams, n: number): number {
  return params.kind === 'bloom'
    ? bloomLogRate(params.bits, params.hashes, n)
    : Math.log(cuckooRate(params.slots, params.tagBits));
}

/** P(n): a bound on the false-positive chance after n distinct honest items. */
export function honestRate(params: FilterParams, n: number): number {
  if (params.kind === 'cuckoo') return Math.min(1, cuckooRate(params.slots, params.tagBits));
  // Never rounded down to 0, which would claim certainty.
  return Math.min(1, Math.max(Number.MIN_VALUE, Math.exp(logRate(params, n))));
}

/** The mean number of set bits after n items. */
export function expectedSetBits(m: number, k: number, n: number): number {
  return -m * Math.expm1(n * k * Math.log1p(-1 / m));
}

/** The chance for an unseen item in a Bloom filter with this many bits set, bias included. */
export function bloomStateRate(m: number, k: number, setBits: number): number {
  return Math.min(1, ((setBits / m) * (1 + m / WORD)) ** k);
}

/**
 * ε = (4σ² + E²) / 2^128, with AES as an ideal permutation: Iwata and Kurosawa's bound for σ CMAC
 * blocks, and a birthday term for the E blocks of the expansion.
 */
export function prfEpsilon(words: number, calls: number, maxItemBytes: number): number {
  const sigma = calls * Math.ceil(maxItemBytes / 16);
  const expansions = calls * Math.ceil(words / 2);
  return Math.min(1, (4 * sigma ** 2 + expansions ** 2) / 2 ** 128);
}

/** Theorem 1's bound on meeting any false positive in q calls, at rate p. */
export function anyFalsePositive(epsilon: number, q: number, p: number): number {
  return Math.min(1, epsilon + (2 * q + 1) * p);
}
