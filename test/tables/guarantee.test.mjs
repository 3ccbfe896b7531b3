// Ways in which a guarantee could overstate safety, or understate it past use.
import { describe, expect, it } from 'vitest';
import { ENGINES, key, kf, names, numbered, ones, saltOf } from '../support/library.mjs';

const { BloomFilter, bounds } = kf;

describe.each(ENGINES)('merge on %s', (engine) => {
  const options = { key, engine, salt: saltOf(0), bits: 4096, hashes: 4 };
  const holding = (items) => BloomFilter.from(items, options);
  /** In an honest filter, inserting an item leaves the table as it was with chance P. */
  function withFalsePositive() {
    const filter = holding(names(300));
    return [filter, names(5000, 'probe').find((item) => filter.has(item))];
  }
  const mutable = (filter, insertions) =>
    bounds.correctness(filter.params, { insertions, queries: filter.operations }).distance * 0.999;

  it.each([
    ['given to from', (ours, item) => ours.merge(holding([item]))],
    ['given to from with others', (ours, item) => ours.merge(holding([item, 'more']))],
    [
      'added',
      (ours, item) => {
        const other = BloomFilter.create(options);
        other.add(item);
        return ours.merge(other);
      },
    ],
    ['in the filter that takes the other in', (ours, item) => holding([item]).merge(ours)],
  ])('counts an item chosen after queries as an insertion, %s', (_, join) => {
    const union = join(...withFalsePositive());
    for (const each of [
      union,
      union.clone(),
      BloomFilter.deserialize(union.serialize(), { key }),
    ]) {
      const { initial, insertions, distance } = each.guarantee();
      expect([initial, insertions >= 300]).toEqual([0, true]);
      expect(distance).toBeGreaterThan(mutable(each, 300));
    }
    expect(kf.readHeader(union.serialize()).version).toBe(1);
  });

  it('costs nothing where nobody queried', () => {
    const union = holding(names(100, 'a')).merge(holding(names(100, 'b')));
    const { falsePositive, prfAdvantage, queries } = union.guarantee();
    expect([falsePositive, queries, union.operations]).toEqual([
      prfAdvantage + bounds.falsePositive(union.params, 200),
      0,
      0,
    ]);
  });

  it('does not take the low count of overloaded filters for their size', () => {
    const [a, b] = ['a', 'b'].map((prefix) =>
      BloomFilter.from(names(5000, prefix), { ...options, bits: 200, hashes: 1 }),
    );
    expect(a.merge(b).guarantee().falsePositive).toBeGreaterThan(0.999);
  });
});

describe.each([kf.BloomFilter, kf.CuckooFilter])('repeats given to %o.from', (Filter) => {
  it.each([
    [1000, 1e6, 100],
    [1000, 1000, 20_000],
    [100_000, 1e6, 10_000],
  ])(
    'leave a spent budget within its promise: %i items, %i operations, %i repeats',
    (capacity, maxOperations, repeats) => {
      const items = [
        ...names(capacity),
        ...Array.from({ length: repeats }, (_, i) => `item-${i % capacity}`),
      ];
      const [repeated, distinct] = [items, names(capacity)].map((list) => {
        const filter = Filter.from(list, {
          key,
          salt: saltOf(0),
          capacity,
          maxOperations,
          falsePositiveRate: 1e-6,
        });
        filter.hasMany(numbered(maxOperations));
        return filter.guarantee().anyFalsePositive;
      });
      expect(repeated).toBeLessThanOrEqual(1e-6);
      expect(repeated / distinct).toBeCloseTo(1, 6);
    },
  );
});

it.each([
  [40, 1],
  [60, 2],
  [150, 3],
])(
  'is never under what happens when from met false positives: %i items, %i queries',
  (count, queries) => {
    const trials = 1500;
    const sums = { met: 0, anyFalsePositive: 0, atEnd: 0, falsePositive: 0 };
    for (let seed = 0; seed < trials; seed++) {
      const filter = BloomFilter.from([...names(count), ...names(20)], {
        key,
        salt: saltOf(seed),
        bits: 500,
        hashes: 3,
      });
      sums.met += Number(ones(filter.hasMany(numbered(queries))) > 0);
      const { anyFalsePositive, falsePositive } = filter.guarantee();
      sums.anyFalsePositive += anyFalsePositive;
      sums.falsePositive += falsePositive;
      sums.atEnd += filter.falsePositiveRate;
    }
    expect(sums.met).toBeGreaterThan(0);
    expect(sums.anyFalsePositive).toBeGreaterThan(sums.met);
    expect(sums.falsePositive).toBeGreaterThan(sums.atEnd);
  },
);

it('frozen changes neither the size nor any figure', () => {
  const [frozen, open] = [true, false].map((frozen) => {
    const filter = BloomFilter.from(names(500), {
      key,
      salt: saltOf(0),
      falsePositiveRate: 1e-3,
      frozen,
    });
    filter.hasMany(numbered(100));
    return [filter.byteLength, filter.guarantee()];
  });
  expect(frozen).toEqual(open);
});

it("a Bloom filter's count can stop short of its capacity, which distinct items never do", () => {
  const filter = BloomFilter.create({
    key,
    salt: saltOf(0),
    capacity: 2e5,
    falsePositiveRate: 0.3,
  });
  let given = 0;
  while (!filter.isFull) filter.add(given++);
  expect([filter.count < 2e5, given >= 2e5]).toEqual([true, true]);
});
