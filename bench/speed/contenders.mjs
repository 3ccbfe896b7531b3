// Every contender behind one interface. `add` and `has` take all the items and consume every result.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { RESULTS, ROOT } from '../support/measure.mjs';

const require = createRequire(import.meta.url);

/**
 * @typedef {{ capacity: number, falsePositiveRate: number, maxOperations?: number }} Sizing
 * @typedef {{ add(items: any): unknown, has(items: any): number, bytes?: number }} Contender
 * @typedef {{ library: string, path: 'single' | 'array' | 'packed' | 'numbers' | 'typed',
 *   kind?: string, kernel?: string, root?: string, shape?: string, options?: object }} Entry
 */

const TTL_MS = 3_600_000;

/** An unkeyed filter gets the rate per query that ours has, so that the tables are alike. */
const ratePerQuery = ({ falsePositiveRate, maxOperations = 0 }) =>
  falsePositiveRate / (2 * maxOperations + 1);

function singly(add, has) {
  const count = (items, call) => {
    let yes = 0;
    for (let i = 0; i < items.length; i++) if (call(items[i])) yes++;
    return yes;
  };
  // A loop of its own for each, or the two callees would share one call site and neither be inlined.
  const [addAll, hasAll] = [0, 1].map((copy) => new Function(`return ${count} // ${copy}`)());
  return { add: (items) => addAll(items, add), has: (items) => hasAll(items, has) };
}

function ones(results) {
  const words = new Uint32Array(results.buffer, 0, results.length >> 2);
  let sum = 0;
  for (let i = 0; i < words.length; i++) sum += Math.imul(words[i], 0x01010101) >>> 24;
  for (let i = 4 * words.length; i < results.length; i++) sum += results[i];
  return sum;
}

/** @type {Record<string, (kf: object, options: object) => object>} */
const KINDS = {
  bloom: (kf, options) => kf.BloomFilter.create(options),
  cuckoo: (kf, options) => kf.CuckooFilter.create(options),
  // Ten layers, of which the last is nearly full once all items are in.
  scalable: (kf, { capacity, ...options }) =>
    kf.ScalableBloomFilter.create({ ...options, initialCapacity: Math.ceil(capacity / 1023) }),
  // Two live generations, of which the older is full of other items.
  rotating(kf, { ageless, ...options }) {
    const filter = kf.RotatingFilter.create({ ...options, maxAgeMs: ageless ? undefined : TTL_MS });
    const others = new Uint32Array(options.capacity);
    for (let i = 0; i < others.length; i++) others[i] = i;
    filter.addMany({ data: new Uint8Array(others.buffer), width: 4 });
    filter.rotate();
    return filter;
  },
};

/** @type {Record<string, (entry: Entry) => Promise<(sizing: Sizing) => Contender>>} */
export const LIBRARIES = {
  async ours({ kind, path, options, root = ROOT }) {
    const kf = require(root);
    const key = kf.FilterKey.generate();
    let filter;
    const calls = singly(
      (item) => filter.add(item),
      (item) => filter.has(item),
    );
    const batches = {
      add: (items) => ones(filter.addMany(items)),
      has: (items) => ones(filter.hasMany(items)),
    };
    return (sizing) => {
      filter?.close();
      filter = KINDS[kind](kf, { key, ...sizing, ...options });
      return {
        ...(path === 'single' ? calls : batches),
        get bytes() {
          return filter.byteLength;
        },
      };
    };
  },

  async bloomfilter() {
    const { BloomFilter } = await import('bloomfilter');
    let filter;
    const calls = singly(
      (item) => filter.add(item),
      (item) => filter.test(item),
    );
    return (sizing) => {
      filter = BloomFilter.withTargetError(sizing.capacity, ratePerQuery(sizing));
      return { ...calls, bytes: filter.m / 8 };
    };
  },

  async 'bloom-filters'() {
    const { BloomFilter } = require('bloom-filters');
    let filter;
    const calls = singly(
      (item) => filter.add(item),
      (item) => filter.has(item),
    );
    return (sizing) => {
      filter = BloomFilter.create(sizing.capacity, ratePerQuery(sizing));
      return { ...calls, bytes: filter.size / 8 };
    };
  },

  async 'bloom-filters, scalable'() {
    const { ScalableBloomFilter } = require('bloom-filters');
    let filter;
    const calls = singly(
      (item) => filter.add(item),
      (item) => filter.has(item),
    );
    return (sizing) => {
      filter = ScalableBloomFilter.create(
        Math.ceil(sizing.capacity / 10),
        sizing.falsePositiveRate,
      );
      return {
        ...calls,
        get bytes() {
          return filter._filters.reduce((bits, layer) => bits + layer.size, 0) / 8;
        },
      };
    };
  },

  async 'lru-cache'() {
    const { LRUCache } = await import('lru-cache');
    let cache;
    const calls = singly(
      (item) => !cache.has(item) && cache.set(item, true),
      (item) => cache.has(item),
    );
    return ({ capacity }) => {
      cache = new LRUCache({ max: capacity, ttl: TTL_MS });
      return calls;
    };
  },

  async Set() {
    let set;
    const calls = singly(
      (item) => set.add(item),
      (item) => set.has(item),
    );
    return () => {
      set = new Set();
      return calls;
    };
  },

  async libbloom() {
    const driver = require(join(RESULTS, 'libbloom.node'));
    return (sizing) => ({
      bytes: driver.create(sizing.capacity, ratePerQuery(sizing)),
      add: ({ data, offsets }) => driver.run(data, offsets, true),
      has: ({ data, offsets }) => driver.run(data, offsets, false),
    });
  },
};
