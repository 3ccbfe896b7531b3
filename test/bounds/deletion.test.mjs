import { expect, it, onTestFinished, vi } from 'vitest';
import { anyCollision, epsilon, relativeError } from '../support/exact.mjs';
import { key, kf, names, thrown } from '../support/library.mjs';

const { bounds, DeletableFilter } = kf;
const shape = (buckets, tagBits) => ({
  kind: 'deletable',
  buckets,
  slots: 4,
  tagBits,
  maxKicks: 500,
});
const exact = (params, calls, adds, prfCalls = calls) =>
  anyCollision(params, calls, adds).plus(epsilon(params, prfCalls));

it("gives the collision bound, and not Theorem 1's lower figure", () => {
  const budget = { operations: 8000 };
  expect(bounds.correctness(shape(64, 24), budget).distance).toBeCloseTo(0.06, 2);
  expect(bounds.correctness({ ...shape(64, 24), kind: 'cuckoo' }, budget).distance).toBeLessThan(
    0.01,
  );
  for (const [params, initial, insertions, queries] of [
    [shape(64, 24), 0, 100, 5000],
    [shape(1, 64), 3, 0, 1e9],
    [shape(2 ** 38, 64), 1e6, 1e7, 1e11],
  ]) {
    const given = { initial, insertions, queries };
    const [calls, adds] = [initial + insertions + queries, initial + insertions];
    const { distance, falsePositive } = bounds.correctness(params, given);
    expect(relativeError(distance, exact(params, calls, adds))).toBeLessThan(1e-12);
    expect(relativeError(falsePositive, exact(params, calls + 1, adds, calls))).toBeLessThan(1e-12);
    expect([0, 1, 5].map((r) => bounds.falsePositiveCount(params, given, r))).toEqual([
      1,
      distance,
      distance,
    ]);
    expect(bounds.targetSetCoverage(params, given, 5)).toBe(falsePositive);
  }
});

it('sizes the least table that meets it, with more buckets only past 64-bit tags', () => {
  for (const [capacity, maxOperations, maxAdds] of [
    [1, 1, 1],
    [1e6, 1e9, 1e7],
    [1e6, 1e9, 0],
    [1e6, 1e9, 1e9],
    [1000, 1e10, 1e10],
  ]) {
    const goal = { kind: 'deletable', capacity, falsePositiveRate: 1e-6 };
    const { params, falsePositive } = bounds.plan({ ...goal, maxOperations, maxAdds });
    const risk = (change) =>
      exact({ ...params, ...change }, capacity + maxOperations, capacity + maxAdds);
    expect(relativeError(falsePositive, risk())).toBeLessThan(1e-12);
    expect(falsePositive).toBeLessThanOrEqual(1e-6);
    expect(risk({ tagBits: params.tagBits - 1 }).toNumber()).toBeGreaterThan(1e-6);
    const isWidened = params.buckets > bounds.plan(goal).params.buckets;
    expect(isWidened).toBe(maxOperations === 1e10);
    if (isWidened) expect(risk({ buckets: params.buckets - 1 }).toNumber()).toBeGreaterThan(1e-6);
  }
});

it('plans the table that create makes, and says what to change when none fits', () => {
  for (const promise of [
    { trustedDeletes: true },
    { maxOperations: 1e6 },
    { maxOperations: 1e9, maxAdds: 10, slots: 8 },
  ]) {
    const options = { capacity: 5000, falsePositiveRate: 1e-4, ...promise };
    const { params, byteLength: bytes } = DeletableFilter.create({ key, ...options });
    expect(bounds.plan({ kind: 'deletable', ...options })).toMatchObject({ params, bytes });
  }
  const huge = { capacity: 10, falsePositiveRate: 1e-6, maxOperations: 1e11 };
  expect(thrown(() => DeletableFilter.create({ key, ...huge, maxBytes: 1e9 })).message).toContain(
    'Lower maxAdds',
  );
  expect(thrown(() => bounds.plan({ kind: 'bloom', ...huge, maxAdds: 5 })).code).toBe(
    'ERR_INVALID_ARG_VALUE',
  );
});

it('warns when the budgets, and not the capacity, make a table large', () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const options = { key, capacity: 1e5, falsePositiveRate: 1e-6, maxOperations: 1e10 };
  DeletableFilter.create({ ...options, maxAdds: 1e7 }).close();
  DeletableFilter.create({ ...options, capacity: 2e7, maxAdds: 1e7 }).close();
  expect(warn).not.toHaveBeenCalled();
  DeletableFilter.create(options).close();
  expect(warn.mock.calls).toEqual([
    [expect.stringContaining('Lower maxAdds'), { code: 'KEYED_FILTERS_SPARSE_TABLE' }],
  ]);
});

it('guarantee() counts the items that were given, refused and deleted', () => {
  const filter = DeletableFilter.from(names(10), {
    key,
    falsePositiveRate: 1e-3,
    maxOperations: 1000,
  });
  thrown(() => filter.add('refused'));
  filter.deleteMany(names(10));
  filter.addMany(names(5));
  filter.hasMany(names(100));
  const { anyWrongAnswer, ...rest } = filter.guarantee({ universe: 1e9 });
  expect(relativeError(anyWrongAnswer, exact(filter.params, 126, 16))).toBeLessThan(1e-12);
  expect(rest).toMatchObject({
    initial: 10,
    insertions: 6,
    queries: 110,
    anyFalsePositive: anyWrongAnswer,
  });
  expect(rest.rep).toBeCloseTo((116 * 16) / 1e9, 12);
});
