import { describe, expect, it } from 'vitest';
import { key, kf, numbered, ones, saltOf, thrown } from '../support/library.mjs';

const { BloomFilter, CuckooFilter } = kf;
const FAMILIES = [
  ['Bloom', BloomFilter, {}],
  ['cuckoo', CuckooFilter, {}],
  ['cuckoo with 8 slots', CuckooFilter, { slots: 8 }],
];

describe.each(FAMILIES)('%s', (_, Filter, family) => {
  function fits(capacity, falsePositiveRate, seed) {
    const options = { ...family, key, capacity, falsePositiveRate, salt: saltOf(seed) };
    const filter = Filter.create(options);
    const items = numbered(capacity, seed);
    filter.addMany(items);
    const found = ones(filter.hasMany(items));
    filter.close();
    return found === capacity;
  }

  it('fits every capacity from 1 to 200, under many salts', () => {
    const failed = [];
    for (let capacity = 1; capacity <= 200; capacity++) {
      for (let seed = 0; seed < 45; seed++) {
        if (!fits(capacity, [0.6, 0.01, 1e-7][seed % 3], seed)) failed.push([capacity, seed]);
      }
    }
    expect(failed).toEqual([]);
  });

  it.each([1000, 30_000, 2e6])('fits a capacity of %i', (capacity) => {
    for (const rate of [0.6, 0.1, 0.01, 1e-9]) expect(fits(capacity, rate, 1)).toBe(true);
  });

  it.each([
    [3, 0.1],
    [100, 0.01],
    [20_000, 0.01],
    [20_000, 0.001],
  ])('filled until it refuses, at capacity %i, measures within %f', (capacity, rate) => {
    const options = { ...family, key, capacity, falsePositiveRate: rate, salt: saltOf(1) };
    const filter = Filter.create(options);
    expect(thrown(() => filter.addMany(numbered(3 * capacity + 500))).code).toBe('ERR_FILTER_FULL');
    const trials = 2e6;
    const measured = ones(filter.hasMany(numbered(trials, 1))) / trials;
    const noise = 4 * Math.sqrt(rate / trials);
    expect(filter.falsePositiveRate).toBeLessThanOrEqual(rate);
    expect(measured).toBeLessThan(filter.falsePositiveRate + noise);
    if (capacity > 1000) expect(measured).toBeGreaterThan(filter.falsePositiveRate - noise);
  });
});

describe('size', () => {
  it('of a Bloom filter is within 1% of the textbook at a million items', () => {
    const filter = BloomFilter.create({ key, capacity: 1e6, falsePositiveRate: 0.01 });
    const textbook = (-1e6 * Math.log(0.01)) / Math.LN2 ** 2 / 8;
    expect(filter.byteLength / textbook).toBeGreaterThan(1);
    expect(filter.byteLength / textbook).toBeLessThan(1.01);
  });

  it.each([1, 2, 10, 137, 1000])('of a Bloom filter for %i items is the least that fits', (n) => {
    const fits = (m, k) => {
      const spread = m * (1 - (1 - 1 / m) ** (n * k)) + Math.sqrt(20 * Math.LN2 * n * k) + k;
      return Math.min(n * k, spread) <= Math.floor(m * 0.01 ** (1 / k));
    };
    const hashCounts = Array.from({ length: 128 }, (_, i) => i + 1);
    let bits = 2;
    while (!hashCounts.some((k) => fits(bits, k))) bits++;
    const filter = BloomFilter.create({ key, capacity: n, falsePositiveRate: 0.01 });
    expect(filter.params).toEqual({
      kind: 'bloom',
      bits,
      hashes: hashCounts.find((k) => fits(bits, k)),
    });
    expect(filter.maxSetBits).toBe(Math.floor(bits * 0.01 ** (1 / filter.params.hashes)));
  });

  it('of a cuckoo table is its packed tags and the stash', () => {
    const filter = CuckooFilter.create({ key, buckets: 1001, slots: 2, tagBits: 13 });
    expect(filter.byteLength).toBe(Math.ceil((1001 * 2 * 13) / 8) + 8);
    expect(filter.reveal()).toHaveLength(filter.byteLength);
    const { params } = CuckooFilter.create({ key, capacity: 1e6, falsePositiveRate: 0.01 });
    expect(params.tagBits).toBe(10);
    expect(1e6 / (params.buckets * params.slots)).toBeCloseTo(0.93, 2);
  });
});
