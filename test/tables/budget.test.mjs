import { describe, expect, it, vi } from 'vitest';
import {
  key,
  kf,
  names,
  numbered,
  ones,
  pack,
  rejected,
  saltOf,
  thrown,
  VARIANTS,
} from '../support/library.mjs';

const { bounds } = kf;

describe.each(VARIANTS)('$name with maxOperations', ({ Filter, make, base }) => {
  const budgeted = (options) => make({ maxOperations: 700, ...options });
  const items = names(1000);
  const paths = {
    add: (filter) => items.map((item) => filter.add(item)),
    has: (filter) => items.map((item) => filter.has(item)),
    addMany: (filter) => filter.addMany(items),
    'hasMany, packed': (filter) => filter.hasMany(pack(items)),
    'hasMany, iterated': (filter) => filter.hasMany(items.values()),
    addManyAsync: (filter) => filter.addManyAsync(pack(items)),
    hasManyAsync: (filter) => filter.hasManyAsync(items),
  };

  it.each(Object.keys(paths))('serves exactly the budget through %s', async (path) => {
    const filter = budgeted();
    const error = await rejected((async () => paths[path](filter))());
    expect(error).toBeInstanceOf(kf.BudgetExceededError);
    expect(error.processed).toBe(path.includes('Many') ? 700 : undefined);
    expect([filter.operations, filter.count]).toEqual([700, path.startsWith('add') ? 700 : 0]);
    expect(filter.guarantee().anyFalsePositive).toBeLessThanOrEqual(1e-6);
  });

  it.each(Object.keys(paths))(
    'with a callback, tells it once and serves on through %s',
    async (path) => {
      const seen = [];
      const filter = budgeted({
        onBudgetExceeded: (event) => seen.push([event, filter.operations]),
      });
      const results = await paths[path](filter);
      filter.has('more');
      expect(seen).toEqual([[{ maxOperations: 700 }, 700]]);
      expect([results.length, ones(results), filter.operations]).toEqual([
        1000,
        path.startsWith('add') ? 1000 : 0,
        1001,
      ]);
    },
  );

  it('stops a query that runs on several threads at the same item as the loop', async () => {
    const error = await rejected(budgeted({ maxOperations: 150_001 }).hasManyAsync(numbered(4e5)));
    expect([error.code, error.processed]).toEqual(['ERR_BUDGET_EXCEEDED', 150_001]);
  });

  it('lets the callback close the filter or throw', () => {
    const closing = budgeted({ onBudgetExceeded: () => closing.close() });
    expect(thrown(() => closing.addMany(items))).toMatchObject({
      code: 'ERR_FILTER_CLOSED',
      processed: 700,
    });
    const throwing = budgeted({ onBudgetExceeded: () => JSON.parse('{') });
    expect(thrown(() => throwing.addMany(items))).toMatchObject({
      name: 'SyntaxError',
      processed: 700,
    });
    expect(throwing.has('item-0')).toBe(true);
  });

  it('is sized by Theorem 1, and full at exactly its capacity', () => {
    const filter = make({ maxOperations: 1e9 });
    const epsilon = bounds.prfAdvantage(filter.params, { calls: 1e9 + 1000 });
    expect(epsilon + (2e9 + 1) * bounds.falsePositive(filter.params, 1000)).toBeLessThanOrEqual(
      1e-6,
    );
    expect(thrown(() => filter.addMany(names(1005)))).toMatchObject({
      code: 'ERR_FILTER_FULL',
      processed: 1000,
    });
    expect([filter.isFull, filter.add('item-5'), filter.operations]).toEqual([true, false, 1002]);
  });

  it('does not charge for the items given to from, or for bad ones', () => {
    const onBudgetExceeded = vi.fn();
    const filter = Filter.from(items, {
      ...base,
      falsePositiveRate: 1e-6,
      maxOperations: 5,
      onBudgetExceeded,
    });
    thrown(() => filter.has('x'.repeat(70_000)));
    filter.hasMany(names(5));
    expect([filter.count, filter.operations, onBudgetExceeded.mock.calls.length]).toEqual([
      1000, 5, 0,
    ]);
  });

  it('carries the spent budget into clones and saved copies', () => {
    const filter = budgeted();
    filter.hasMany(names(699));
    for (const copy of [filter.clone(), Filter.deserialize(filter.serialize(), { key })]) {
      expect(thrown(() => copy.hasMany(['a', 'b']))).toMatchObject({
        code: 'ERR_BUDGET_EXCEEDED',
        processed: 1,
      });
    }
  });

  describe('guarantee', () => {
    it('follows the real counters, past the budget too', () => {
      const filter = Filter.from(names(400, 'first'), {
        ...base,
        capacity: 1000,
        falsePositiveRate: 1e-6,
        maxOperations: 700,
        onBudgetExceeded() {},
      });
      filter.addMany(names(600));
      filter.hasMany(names(100));
      const prfAdvantage = bounds.prfAdvantage(filter.params, { calls: 1100 });
      const within = filter.guarantee({ minEntropyBits: 40 });
      expect(within).toMatchObject({
        ...bounds.correctness(filter.params, {
          initial: 400,
          insertions: 600,
          queries: 700,
          prfAdvantage,
        }),
        ...bounds.privacy(filter.params, { initial: 400, operations: 700, minEntropyBits: 40 }),
        initial: 400,
        prfAdvantage,
      });
      expect(within.falsePositive).toBeLessThanOrEqual(1e-6);
      filter.hasMany(numbered(70_000));
      expect(filter.guarantee().falsePositive / within.falsePositive).toBeCloseTo(101, 0);
    });

    it('is the immutable bound for a frozen filter', () => {
      const filter = Filter.from(items, { ...base, falsePositiveRate: 0.01, frozen: true });
      filter.hasMany(numbered(1e4));
      const { distance, falsePositive, prfAdvantage } = filter.guarantee();
      expect(distance).toBe(prfAdvantage);
      expect(falsePositive).toBe(prfAdvantage + bounds.falsePositive(filter.params, 1000));
    });

    it('shows a vacuous bound as 1', () => {
      const filter = make({ falsePositiveRate: 0.01 });
      filter.addMany(items);
      expect(filter.guarantee()).toMatchObject({
        distance: 1,
        falsePositive: 1,
        anyFalsePositive: 1,
        rep: 1,
      });
    });

    it('stays useful when from was given many repeats', () => {
      const options = { ...base, capacity: 1000, falsePositiveRate: 1e-6, maxOperations: 1e6 };
      expect(
        Filter.from(Array(20).fill(items).flat(), options).guarantee().falsePositive,
      ).toBeLessThan(1e-6);
    });
  });
});

it('does not take the low count of an overloaded frozen filter for its size', () => {
  const filter = kf.BloomFilter.from(names(20_000), { key, bits: 1000, hashes: 1, frozen: true });
  expect(filter.count).toBeLessThanOrEqual(1000);
  expect(filter.guarantee().falsePositive).toBeGreaterThan(0.999);
});

it('charges a merge for the operations of both filters', () => {
  const [a, b] = ['a', 'b'].map((prefix) => {
    const options = {
      key,
      salt: saltOf(0),
      capacity: 100,
      falsePositiveRate: 0.01,
      maxOperations: 50,
    };
    const filter = kf.BloomFilter.create(options);
    filter.addMany(names(20, prefix));
    return filter;
  });
  expect(a.merge(b).operations).toBe(40);
  expect(thrown(() => a.merge(b)).code).toBe('ERR_BUDGET_EXCEEDED');
  expect(a.operations).toBe(40);
});

it.each([kf.BloomFilter, kf.CuckooFilter])(
  'keeps the chance of any false positive within the promise (%o)',
  (Filter) => {
    let unlucky = 0;
    for (let seed = 0; seed < 1000; seed++) {
      const filter = Filter.create({
        key,
        salt: saltOf(seed),
        capacity: 50,
        falsePositiveRate: 0.2,
        maxOperations: 500,
      });
      if (ones(filter.addMany(numbered(50))) < 50 || ones(filter.hasMany(numbered(450, 1))) > 0)
        unlucky++;
    }
    expect(unlucky).toBeGreaterThan(0);
    expect(unlucky / 1000).toBeLessThan(0.2);
  },
);
