import { describe, expect, it } from 'vitest';
import { ENGINES, key, kf, names, numbered, ones, pack, thrown } from '../support/library.mjs';
import { seedSalts } from '../support/salts.mjs';

const { ScalableBloomFilter } = kf;
seedSalts();

it.each([0.01, 1e-4])('stays within a rate of %f from 100 to a million items', (rate) => {
  const filter = ScalableBloomFilter.create({ key, initialCapacity: 100, falsePositiveRate: rate });
  for (const size of [100, 1000, 1e4, 1e5, 1e6]) {
    filter.addMany(numbered(size));
    expect(ones(filter.hasMany(numbered(size)))).toBe(size);
    const measured = ones(filter.hasMany(numbered(3e5, 1))) / 3e5;
    expect(Math.max(measured, filter.falsePositiveRate)).toBeLessThanOrEqual(rate);
    expect(Math.abs(measured - filter.falsePositiveRate)).toBeLessThan(4 * Math.sqrt(rate / 3e5));
  }
  expect(filter.layers).toBe(14);
});

describe.each(ENGINES)('on %s', (engine) => {
  const make = (options) =>
    ScalableBloomFilter.create({
      key,
      engine,
      initialCapacity: 10,
      falsePositiveRate: 1e-6,
      ...options,
    });

  it('never grows for duplicates', () => {
    const filter = make();
    filter.addMany(names(500));
    const before = [filter.byteLength, filter.count, filter.falsePositiveRate];
    expect(ones(filter.addMany(Array(50).fill(names(500)).flat()))).toBe(0);
    expect(names(500).some((item) => filter.add(item))).toBe(false);
    expect([filter.byteLength, filter.count, filter.falsePositiveRate]).toEqual(before);
  });

  it('at maxBytes refuses, loses nothing, and grows again when loaded with more', () => {
    const filter = make({ maxBytes: 5000 });
    const { code, processed } = thrown(() => filter.addMany(names(9000)));
    expect([code, filter.isFull, filter.add('item-0')]).toEqual(['ERR_FILTER_FULL', true, false]);
    expect(filter.byteLength).toBeLessThanOrEqual(5000);
    expect(ones(filter.hasMany(names(processed + 1)))).toBe(processed);
    const load = (options) =>
      ScalableBloomFilter.deserialize(filter.serialize(), { key, ...options });
    expect([load().isFull, ones(load({ maxBytes: 1e6 }).addMany(names(9000)))]).toEqual([
      true,
      9000 - processed,
    ]);
    expect(thrown(() => load({ maxBytes: filter.byteLength - 1 })).code).toBe(
      'ERR_TABLE_TOO_LARGE',
    );
  });

  it('a batch equals the loop, across growth and with repeats', async () => {
    const items = names(6000).map((item, i) => (i % 3 ? item : `item-${i >> 2}`));
    const fills = [
      (filter) => Uint8Array.from(items, (item) => filter.add(item)),
      (filter) => filter.addMany(items),
      (filter) => filter.addManyAsync(pack(items)),
    ];
    const outcomes = [];
    for (const fill of fills) {
      seedSalts.restart();
      const filter = make({ falsePositiveRate: 0.3 });
      outcomes.push([await fill(filter), filter.hasMany(names(999, 'other')), filter.serialize()]);
    }
    expect(outcomes.slice(1)).toEqual([outcomes[0], outcomes[0]]);
  });

  it('has the item rules and errors of the other filters', () => {
    const filter = make({ maxItemBytes: 9, normalize: ['lowercase'] });
    filter.addMany(names(100, 'ITEM'));
    for (const method of ['addMany', 'hasMany']) {
      const error = thrown(() => filter[method](pack([...names(50), 'much too long'])));
      expect([error.code, error.processed, ones(error.results)]).toEqual([
        'ERR_ITEM_TOO_LARGE',
        50,
        method === 'hasMany' ? 50 : 0,
      ]);
    }
    filter.close();
    expect(thrown(() => filter.has('a')).code).toBe('ERR_FILTER_CLOSED');
    expect(thrown(() => make({ capacity: 5 })).code).toBe('ERR_UNKNOWN_OPTION');
  });

  it('grows though the key handle was destroyed', () => {
    const doomed = kf.FilterKey.generate();
    const filter = make({ key: doomed });
    doomed.destroy();
    expect(ones(filter.addMany(names(200)))).toBe(200);
  });

  it("adds up its layers' guarantees", () => {
    const filter = make({ falsePositiveRate: 1e-12 });
    filter.addMany(names(150));
    filter.hasMany(numbered(1e4));
    const { falsePositive, insertions, queries } = filter.guarantee();
    expect([insertions, queries]).toEqual([150, 10_150]);
    // The figure is 2q times the sum of the layers' mean rates, which is near their present rate.
    expect(falsePositive / (2e4 * filter.falsePositiveRate)).toBeGreaterThan(0.2);
    expect(falsePositive / (2e4 * filter.falsePositiveRate)).toBeLessThan(10);
  });
});
