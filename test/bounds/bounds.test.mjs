import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as exact from '../support/exact.mjs';
import { internal, key, kf, numbered, ones, saltOf, thrown } from '../support/library.mjs';

const { bounds, BloomFilter, CuckooFilter } = kf;
const bloom = (bits, hashes) => ({ kind: 'bloom', bits, hashes });
const cuckoo = (slots, tagBits) => ({
  kind: 'cuckoo',
  buckets: 1000,
  slots,
  tagBits,
  maxKicks: 500,
});

/** Spread over the orders of magnitude up to 2^bits. */
const size = (bits) =>
  fc.integer({ min: 0, max: bits * 100 }).map((e) => Math.round(2 ** (e / 100)));
const anyParams = fc.oneof(
  fc.tuple(size(43), fc.integer({ min: 1, max: 128 })).map(([m, k]) => bloom(Math.max(2, m), k)),
  fc
    .tuple(fc.constantFrom(1, 2, 4, 8), fc.integer({ min: 4, max: 64 }))
    .map(([s, t]) => cuckoo(s, t)),
);
const samples = (arbitrary, numRuns = 200) => fc.sample(arbitrary, { seed: 4, numRuns });

function expectClose(actual, expected, tolerance = 1e-11) {
  if (expected.lt(2 ** -300)) expect(actual).toBeLessThan(2 ** -299);
  else expect(exact.relativeError(actual, expected)).toBeLessThan(tolerance);
}

describe('against 150-digit arithmetic', () => {
  it('falsePositive', () => {
    const tiny = [
      [bloom(2 ** 43, 128), 2 ** 34],
      [bloom(2 ** 43, 7), 1],
      [bloom(2, 1), 0],
    ];
    for (const [params, n] of [...tiny, ...samples(fc.tuple(anyParams, size(36)))]) {
      expectClose(bounds.falsePositive(params, n), exact.rate(params, n));
    }
    expect(bounds.falsePositive(...tiny[0])).toBeLessThan(2 ** -250);
    expect(bounds.falsePositive(bloom(2 ** 43, 128), 1)).toBeGreaterThan(0);
  });

  it('prfAdvantage', () => {
    for (const [params, calls, maxItemBytes] of samples(fc.tuple(anyParams, size(66), size(24)))) {
      const expected = exact.epsilon(params, calls, maxItemBytes);
      expectClose(bounds.prfAdvantage(params, { calls, maxItemBytes }), expected);
    }
  });

  it('correctness, mutable and immutable', () => {
    const anyBudget = fc.record({
      initial: size(20),
      insertions: fc.oneof(fc.constant(0), size(20)),
      queries: size(40),
      prfAdvantage: fc.constantFrom(undefined, 2 ** -256),
    });
    for (const [params, budget] of samples(fc.tuple(anyParams, anyBudget))) {
      const [actual, expected] = [
        bounds.correctness(params, budget),
        exact.theorem1(params, budget),
      ];
      expectClose(actual.distance, expected.distance);
      expectClose(actual.falsePositive, expected.falsePositive);
      expect(actual).toMatchObject({ insertions: budget.insertions, queries: budget.queries });
    }
  });

  it.each([
    [1, 0.3, 1],
    [10, 0.5, 10],
    [30, 0.9, 21],
    [1000, 0.01, 1],
    [1000, 0.01, 10],
    [1000, 0.01, 11],
    [1000, 0.01, 120],
    [1e6, 0.002, 1900],
    [1e6, 0.002, 2600],
    [2 ** 30, 2 ** -60, 8],
    [2 ** 53, 2 ** -50, 40],
    [2 ** 64, 2 ** -314, 1],
  ])('the binomial tail of %d trials at %d, from %d', (n, p, r) => {
    expectClose(internal.binomialTail(n, p, r), exact.tail(n, p, r), 1e-10);
  });

  it.each([
    [bloom(40_000, 20), 100, 1],
    [bloom(40_000, 20), 100, 3],
    [bloom(10_000, 7), 0, 1],
    [cuckoo(4, 12), 0, 9],
    [cuckoo(8, 40), 5, 2],
  ])('falsePositiveCount and targetSetCoverage of %o', (params, insertions, r) => {
    const budget = { initial: 1000, insertions, queries: 500, prfAdvantage: 2 ** -256 };
    const tail = exact.tail(500, exact.rate(params, 1000 + insertions), r);
    const expected = exact.theorem1(params, budget).distance.plus(tail);
    expectClose(bounds.falsePositiveCount(params, budget, r), expected);
    expectClose(bounds.targetSetCoverage(params, budget, r), expected);
  });

  it('privacy, from an entropy or a universe', () => {
    const [params, budget] = [bloom(1e7, 7), { initial: 2 ** 20, operations: 2 ** 30 }];
    const epsilon = exact.epsilon(params, 2 ** 20 + 2 ** 30);
    for (const guess of [{ minEntropyBits: 44 }, { universe: 2 ** 64 }]) {
      const { elemRep, rep } = bounds.privacy(params, { ...budget, ...guess });
      expectClose(elemRep, epsilon);
      expectClose(rep, epsilon.plus(2 ** -14));
    }
    expect(bounds.privacy(params, { ...budget, universe: 1e10 }).rep).toBe(1);
  });
});

it('finds the worst split, as trying them all does', () => {
  const small = fc.oneof(
    fc
      .tuple(fc.integer({ min: 2, max: 9000 }), fc.integer({ min: 1, max: 30 }))
      .map(([m, k]) => bloom(m, k)),
    fc.integer({ min: 4, max: 30 }).map((t) => cuckoo(4, t)),
  );
  for (const [params, initial, operations, r] of samples(
    fc.tuple(small, fc.nat(100), fc.nat(120), fc.integer({ min: 1, max: 3 })),
  )) {
    const splits = Array.from({ length: operations + 1 }, (_, insertions) => ({
      initial,
      insertions,
      queries: operations - insertions,
    }));
    const worst = (figure) => Math.max(...splits.map(figure));
    const found = bounds.correctness(params, { initial, operations });
    for (const name of ['distance', 'falsePositive']) {
      const expected = worst((split) => bounds.correctness(params, split)[name]);
      expect(Math.abs(found[name] - expected)).toBeLessThanOrEqual(expected * 1e-12);
    }
    expect(bounds.correctness(params, splits[found.insertions]).falsePositive).toBe(
      found.falsePositive,
    );
    for (const bound of [bounds.falsePositiveCount, bounds.targetSetCoverage]) {
      const expected = worst((split) => bound(params, split, r));
      expect(bound(params, { initial, operations }, r)).toBeGreaterThanOrEqual(expected);
      expect(bound(params, { initial, operations }, r)).toBeLessThanOrEqual(expected * 1.00001);
    }
  }
});

describe('where a simpler formula would overstate safety', () => {
  it("a full cuckoo table with short tags beats the paper's rate, not ours", () => {
    const filter = CuckooFilter.create({
      key,
      salt: saltOf(0),
      buckets: 1024,
      slots: 8,
      tagBits: 6,
    });
    thrown(() => filter.addMany(numbered(20_000)));
    const measured = ones(filter.hasMany(numbered(1e6, 1))) / 1e6;
    expect(measured).toBeGreaterThan(1 - (1 - 2 ** -6) ** 17);
    expect(measured).toBeLessThan(bounds.falsePositive(filter.params, 0));
  });

  it('dense Bloom tables yield many false positives more often than a binomial says', () => {
    const [params, initial, queries, r, trials] = [bloom(100, 5), 12, 2000, 75, 3000];
    let hits = 0;
    for (let seed = 0; seed < trials; seed++) {
      const options = { key, salt: saltOf(seed), bits: params.bits, hashes: params.hashes };
      const filter = BloomFilter.from(numbered(initial), { ...options, frozen: true });
      if (ones(filter.hasMany(numbered(queries, 1))) >= r) hits++;
    }
    const binomial = exact.tail(queries, exact.rate(params, initial), r).toNumber();
    expect(hits / trials).toBeGreaterThan(10 * binomial);
    expect(hits / trials).toBeLessThan(bounds.falsePositiveCount(params, { initial, queries }, r));
  });

  it('a target set can be covered with no query at all', () => {
    const budget = { initial: 100, queries: 0 };
    expect(bounds.targetSetCoverage(cuckoo(4, 4), budget, 2)).toBeCloseTo(0.6 ** 2, 9);
  });
});

describe('plan', () => {
  const paper = { prfAdvantage: 2 ** -256, initial: 2 ** 7, falsePositiveRate: 2 ** -20 };

  it("gives the paper's instances", () => {
    const large = bounds.plan({ ...paper, kind: 'bloom', operations: 2 ** 30 });
    expect([large.params.bits.toPrecision(4), large.params.hashes]).toEqual(['6.903e+10', 46]);
    expect([large.honest.params.bits.toPrecision(4), large.overhead.toFixed(2)]).toEqual([
      '3.098e+10',
      '2.23',
    ]);
    const { params, honest } = bounds.plan({ ...paper, kind: 'cuckoo', operations: 2 ** 30 });
    expect([params.slots, params.tagBits, honest.params.tagBits]).toEqual([4, 55, 24]);
    expect(bounds.plan({ ...paper, kind: 'bloom', operations: 2 ** 8 }).params).toEqual(
      bloom(13_337, 25),
    );
  });

  it('meets the target, and no smaller table does', () => {
    for (const [initial, operations, bits] of samples(
      fc.tuple(size(30), size(30), fc.integer({ min: 1, max: 28 })),
      30,
    )) {
      const [budget, rate] = [{ initial, operations }, 2 ** -bits];
      const score = (params) => bounds.correctness(params, budget).falsePositive;
      const [b, c] = ['bloom', 'cuckoo'].map((kind) =>
        bounds.plan({ kind, falsePositiveRate: rate, ...budget }),
      );
      for (const { params, falsePositive } of [b, c]) expect(falsePositive).toBe(score(params));
      expect(Math.max(b.falsePositive, c.falsePositive)).toBeLessThanOrEqual(rate);
      for (let k = 1; k <= 128; k++)
        expect(score(bloom(b.params.bits - 1, k))).toBeGreaterThan(rate);
      expect(score({ ...c.params, tagBits: c.params.tagBits - 1 })).toBeGreaterThan(rate);
    }
  });

  it.each([undefined, 1e7])('agrees with create, with maxOperations %s', (maxOperations) => {
    const options = { capacity: 5000, falsePositiveRate: 1e-4, maxOperations };
    for (const Filter of [BloomFilter, CuckooFilter]) {
      const { params, byteLength } = Filter.create({ key, ...options });
      const plan = bounds.plan({ kind: params.kind, ...options });
      expect(plan).toMatchObject({ params, bytes: byteLength });
      expect(plan.falsePositive).toBeLessThanOrEqual(1e-4);
    }
  });

  it('says what to change when a target is out of reach', () => {
    const refusal = (options) => thrown(() => bounds.plan({ capacity: 1000, ...options }));
    const prf = { kind: 'bloom', maxOperations: 2 ** 42, falsePositiveRate: 2 ** -30 };
    expect(refusal(prf).code).toBe('ERR_UNREACHABLE_TARGET');
    expect(refusal(prf).message).toMatch(/rate.*operations.*maxItemBytes/);
    expect(bounds.plan({ ...prf, capacity: 1000, maxItemBytes: 64 }).bytes).toBeGreaterThan(0);
    expect(refusal({ kind: 'cuckoo', falsePositiveRate: 1e-20 }).message).toMatch(/64 bits.*Bloom/);
    expect(refusal({ kind: 'bloom', falsePositiveRate: 0.1, capacity: 1e14 }).message).toMatch(
      /Lower the capacity/,
    );
  });
});

it.each([
  [() => bounds.falsePositive({ bits: 10, hashes: 1 }, 1), 'ERR_INVALID_ARG_TYPE'],
  [() => bounds.falsePositive(bloom(10, 1), -1), 'ERR_OUT_OF_RANGE'],
  [() => bounds.correctness(bloom(10, 1), { initial: 1 }), 'ERR_INVALID_ARG_VALUE'],
  [() => bounds.correctness(bloom(10, 1), { operations: 1, queries: 1 }), 'ERR_INVALID_ARG_VALUE'],
  [() => bounds.correctness(bloom(10, 1), { operation: 1 }), 'ERR_UNKNOWN_OPTION'],
  [() => bounds.correctness(bloom(10, 1), { queries: 1, prfAdvantage: -1 }), 'ERR_OUT_OF_RANGE'],
  [() => bounds.privacy(bloom(10, 1), { operations: 1, universe: 100 }), 'ERR_INVALID_ARG_VALUE'],
  [
    () => bounds.plan({ kind: 'bloom', falsePositiveRate: 0.1, capacity: 1, initial: 1 }),
    'ERR_INVALID_ARG_VALUE',
  ],
])('refuses a question that it would have to guess at (%#)', (action, code) => {
  expect(thrown(action).code).toBe(code);
});
