// Every contender behind one interface. `add` and `has` take all the items and consume every result.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { RESULTS, ROOT } from '../support/measure.mjs';

const require = createRequire(import.meta.url);

/**
 * @typedef {{ capacity: number, falsePositiveRate: number, maxOperations?: number }} Sizing
 * @typedef {{ add(items: any): unknown, has(items: any): number, bytes?: number }} Contender
 * @typedef {{ library: string, path: 'single' | 'array' | 'packed', kind?: string,
 *   kernel?: string, root?: string }} Entry
 */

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

/** @type {Record<string, (entry: Entry) => Promise<(sizing: Sizing) => Contender>>} */
export const LIBRARIES = {
  async ours({ kind, path, root = ROOT }) {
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
      filter = (kind === 'bloom' ? kf.BloomFilter : kf.CuckooFilter).create({ key, ...sizing });
      return { ...(path === 'single' ? calls : batches), bytes: filter.byteLength };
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
