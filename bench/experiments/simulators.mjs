// The paper's simulators, line for line. Each has the filters' `add`, `has` and `reveal`.
import { lazily } from '../support/random.mjs';
import { TextbookBloom, TextbookCuckoo } from './textbook.mjs';

/** @typedef {import('keyed-filters').FilterParams} Params */
/** @typedef {import('../support/random.mjs').Random} Random */
/** @typedef {{ add(item: unknown): unknown, has(item: unknown): boolean, reveal(): Uint8Array }} Oracles */

/**
 * A filter over random functions. A cuckoo filter is `wrapped` when items and tags reach its index
 * function as different inputs, as they do behind a PRF.
 * @param {Params} params @param {Random} random @returns {Oracles}
 */
export function idealFilter(params, random, { wrapped = true } = {}) {
  if (params.kind === 'bloom') {
    const draw = () => Array.from({ length: params.hashes }, () => random.below(params.bits));
    return new TextbookBloom(params, lazily(draw));
  }
  const tagOf = lazily(() => 1 + random.below(2 ** params.tagBits - 1));
  const filter = new TextbookCuckoo(
    params,
    tagOf,
    lazily(() => random.below(params.buckets)),
    random,
  );
  return wrapped
    ? mapped(
        filter,
        lazily(() => Symbol()),
      )
    : filter;
}

/** @param {Oracles} filter @param {(item: unknown) => unknown} map @returns {Oracles} */
export function mapped(filter, map) {
  return {
    add: (item) => filter.add(map(item)),
    has: (item) => filter.has(map(item)),
    reveal: () => filter.reveal(),
  };
}

/**
 * Theorem 1's simulator: a query about an item that was not inserted is answered for a fresh random
 * one, and then kept consistent. The games here never fill a table, so no insertion fails.
 * @param {Params} params @param {Random} random @returns {Oracles}
 */
export function correctnessSimulator(params, random) {
  const filter = idealFilter(params, random);
  const inserted = new Set();
  const falsePositives = new Set();
  const sizeWhenAsked = new Map();
  return {
    add(item) {
      if (!inserted.has(item)) filter.add(item);
      inserted.add(item);
    },
    has(item) {
      if (inserted.has(item) || falsePositives.has(item)) return true;
      if (sizeWhenAsked.get(item) === inserted.size) return false;
      sizeWhenAsked.set(item, inserted.size);
      if (filter.has(Symbol())) falsePositives.add(item);
      return falsePositives.has(item);
    },
    reveal: () => filter.reveal(),
  };
}

/**
 * The Elem-Rep simulator: it fills a table with `size` stand-ins, and assigns one to each item that
 * `elemLeak` says is a member. With an `elemLeak` that always says no, it is the Rep simulator.
 * @param {Params} params @param {Random} random @param {number} size
 * @param {(item: unknown) => boolean} elemLeak @returns {Oracles}
 */
export function privacySimulator(params, random, size, elemLeak) {
  const filter = idealFilter(params, random);
  const standIns = Array.from({ length: size }, () => Symbol());
  for (const standIn of standIns) filter.add(standIn);
  const assign = (item) =>
    elemLeak(item) ? standIns.splice(random.below(standIns.length), 1)[0] : Symbol();
  return mapped(filter, lazily(assign));
}
