import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { field, resign } from '../support/format.mjs';
import {
  ENGINES,
  internal,
  key,
  kf,
  names,
  numbered,
  ones,
  pack,
  rejected,
  saltOf,
  thrown,
} from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';
import { race } from '../support/workers.mjs';

const { StaticFilter, bounds } = kf;
const BASE = { key, salt: saltOf(0), falsePositiveRate: 1e-6 };

describe.each(ENGINES)('on %s', (engine) => {
  const make = (items, options) => StaticFilter.from(items, { ...BASE, engine, ...options });

  it('builds from nothing, from one item, and from nothing but repeats', () => {
    for (const [items, count] of [
      [[], 0],
      [[''], 1],
      [Array(5000).fill('a'), 1],
    ]) {
      const filter = make(items);
      expect([filter.count, ones(filter.hasMany(items)), ones(filter.hasMany(names(500)))]).toEqual(
        [count, items.length, 0],
      );
      expect(StaticFilter.deserialize(filter.serialize(), { key, engine }).count).toBe(count);
    }
  });

  it('makes the same file whatever the order, the repeats and the form of the items', async () => {
    const items = names(3000);
    const expected = make(items).serialize();
    async function* mixed() {
      yield* items.slice(2000);
      yield pack(items.slice(900, 2100));
      yield new Set(items.slice(0, 1000));
    }
    const others = [
      make(items.toReversed()),
      make([...items.slice(7, 1999), ...items]),
      make(pack(items)),
      make(items.values()),
      await StaticFilter.fromAsync(mixed(), { ...BASE, engine }),
    ];
    for (const other of others) expect(Buffer.compare(other.serialize(), expected)).toBe(0);
  });

  it('passes unseen items at 2^-f, with the least f that meets the rate', () => {
    for (const [falsePositiveRate, bits] of [
      [0.9, 1],
      [0.25, 2],
      [0.24, 3],
      [0.01, 7],
    ]) {
      const filter = make(numbered(2000), { falsePositiveRate });
      const [p, trials] = [2 ** -bits, 40_000];
      expect([filter.params.fingerprintBits, filter.falsePositiveRate]).toEqual([bits, p]);
      const error = Math.abs(ones(filter.hasMany(numbered(trials, 1))) / trials - p);
      expect(error).toBeLessThan(4 * Math.sqrt((p * (1 - p)) / trials));
    }
  });

  it('looks random even where no item is, and shares no free slot with another list', () => {
    const [a, b] = [['a'], ['b']].map((items) => make(items, { falsePositiveRate: 2 ** -64 }));
    const slots = [a, b].flatMap((filter) => [
      ...new BigUint64Array(filter.reveal().buffer, 0, 24),
    ]);
    expect(new Set([0n, ...slots]).size).toBe(49);

    const table = make(names(3000), { falsePositiveRate: 2 ** -16 })
      .reveal()
      .subarray(0, -1);
    const counts = Array(256).fill(0);
    for (const byte of table) counts[byte]++;
    const mean = table.length / 256;
    expect(ones(counts.map((count) => (count - mean) ** 2 / mean))).toBeLessThan(
      255 + 4 * Math.sqrt(510),
    );
  });

  it('refuses adds, and whatever options it has no use for', async () => {
    const filter = make(['a']);
    expect([filter.isFrozen, filter.isFull]).toEqual([true, true]);
    expect(thrown(() => filter.add('b')).code).toBe('ERR_FILTER_FROZEN');
    expect((await rejected(filter.addManyAsync(['b']))).code).toBe('ERR_FILTER_FROZEN');
    expect(thrown(() => new StaticFilter()).message).toContain('StaticFilter.from(');
    for (const [items, options, code] of [
      [[], { capacity: 5 }, 'ERR_UNKNOWN_OPTION'],
      [[], { falsePositiveRate: undefined }, 'ERR_INVALID_ARG_TYPE'],
      [[], { falsePositiveRate: 1e-20 }, 'ERR_UNREACHABLE_TARGET'],
      [names(999), { maxBytes: 999 }, 'ERR_TABLE_TOO_LARGE'],
      ['text', {}, 'ERR_INVALID_ARG_TYPE'],
      [[...names(20), null], {}, 'ERR_INVALID_ARG_TYPE'],
      [[...names(20), 'x'.repeat(11)], { maxItemBytes: 10 }, 'ERR_ITEM_TOO_LARGE'],
      [{ data: new Uint8Array(9), width: 9 }, { maxItemBytes: 8 }, 'ERR_ITEM_TOO_LARGE'],
      [{ data: new Uint8Array(9), offsets: Uint32Array.of(0, 5, 3) }, {}, 'ERR_INVALID_OFFSETS'],
    ]) {
      expect(thrown(() => make(items, options)).code).toBe(code);
      expect(
        (await rejected(StaticFilter.fromAsync(items, { ...BASE, engine, ...options }))).code,
      ).toBe(code);
    }
  });

  it('keeps its name, normalisation and budget through every way to save and load', async () => {
    const options = { name: 'list', normalize: ['domain'], maxOperations: 10 };
    const filter = make(['Bücher.example', 'BÜCHER.example.', 'b.example'], options);
    expect([filter.count, filter.operations, filter.has('xn--bcher-kva.example')]).toEqual([
      2,
      0,
      true,
    ]);
    const path = join(temporaryFolder(), 'list.kf');
    await filter.save(path);
    const loading = { key, name: 'list', engine: ENGINES.find((other) => other !== engine) };
    for (const copy of [
      filter.clone(),
      await StaticFilter.load(path, loading),
      await kf.loadFilter(path, loading),
      await StaticFilter.fromStream(filter.toStream(), loading),
      kf.deserializeFilter(filter.serialize(), loading),
    ]) {
      expect(copy).toBeInstanceOf(StaticFilter);
      expect([...(await copy.hasManyAsync(['B.example', 'c.example']))]).toEqual([1, 0]);
      expect(thrown(() => copy.hasMany(names(20)))).toMatchObject({
        code: 'ERR_BUDGET_EXCEEDED',
        processed: 7,
      });
    }
    expect(await kf.loadHeader(path)).toMatchObject({
      version: 2,
      kind: 'static',
      params: filter.params,
    });
    expect((await rejected(kf.loadFilter(path, { key, name: 'other' }))).code).toBe(
      'ERR_INCOMPATIBLE_FILTER',
    );
    expect((await rejected(kf.CuckooFilter.load(path, { key }))).code).toBe(
      'ERR_INCOMPATIBLE_FILTER',
    );
  });

  it('refuses any changed byte, and signed values that no build writes', () => {
    const saved = make(['a', 'b']).serialize();
    const codeOf = (bytes) => thrown(() => StaticFilter.deserialize(bytes, { key, engine })).code;
    for (let at = 10; at < saved.length; at++) {
      expect(codeOf(saved.map((byte, i) => (i === at ? byte ^ 1 : byte)))).toBe(
        'ERR_CORRUPT_FILTER',
      );
    }
    expect(
      StaticFilter.deserialize(
        resign(saved, () => {}),
        { key },
      ).count,
    ).toBe(2);
    for (const [at, value] of [
      [saved.length - 33, 0],
      [saved.length - 33, 17],
      [field(2), 65],
      [field(3), 3],
      [field(4), 2],
      [field(5), 9],
      [11, 0],
      [8, 1],
    ]) {
      expect(codeOf(resign(saved, (bytes) => bytes.fill(value, at, at + 1))), `${at}`).toBe(
        'ERR_CORRUPT_FILTER',
      );
    }
  });

  it('returns no filter if the finished table lacks an item', async () => {
    const { core } = internal.tableOf(make([]));
    const [target, method] =
      engine === 'js' ? [Object.getPrototypeOf(core), 'restore'] : [core.addon, 'openStatic'];
    const original = target[method];
    // The table gets other bytes, or another key, than the solver meant.
    const spy = vi.spyOn(target, method).mockImplementation(function (...args) {
      if (engine === 'js')
        return original.call(
          this,
          args[0],
          args[1].map(() => 1),
        );
      return original(...args.with(2, new Uint8Array(64)));
    });
    onTestFinished(() => spy.mockRestore());
    expect(thrown(() => make(names(50))).message).toContain('lacks an item');
    expect(
      (await rejected(StaticFilter.fromAsync(names(50), { ...BASE, engine }))).message,
    ).toContain('lacks an item');
  });
});

describe('any list builds', () => {
  const { data } = numbered(2_000_001);
  function build(size) {
    const items = { data: data.subarray(0, 8 * size), width: 8 };
    const filter = StaticFilter.from(items, { ...BASE, salt: saltOf(size) });
    expect([filter.count, ones(filter.hasMany(items))]).toEqual([size, size]);
    const { params, byteLength } = filter;
    filter.close();
    return { ...params, byteLength };
  }
  const planned = (capacity) => bounds.plan({ kind: 'static', capacity, falsePositiveRate: 1e-6 });

  it('at every size up to 2,000', () => {
    for (let size = 0; size <= 2000; size++) build(size);
  });

  it('on both sides of each change of segment length', () => {
    for (let log2 = 9; log2 <= 13; log2++) {
      const size = Math.ceil(3.33 ** (log2 - 2.25));
      expect([size - 1, size].map((each) => build(each).segmentLength)).toEqual([
        2 ** (log2 - 1),
        2 ** log2,
      ]);
    }
  });

  it('at the sizes where the published shape fails, by taking a larger one', () => {
    const sizes = Array.from({ length: 42 }, (_, i) => 11_480 + i);
    const grown = sizes.filter((size) => build(size).segments > planned(size).params.segments);
    expect(grown.length).toBeGreaterThan(10);
  });

  it('on both sides of the second shard, as planned', () => {
    for (const [size, shards] of [
      [2e6, 1],
      [2e6 + 1, 2],
    ]) {
      expect(build(size)).toEqual({
        ...planned(size).params,
        shards,
        byteLength: planned(size).bytes,
      });
    }
  });

  it('in at most 1.135 slots an item, from a million up', () => {
    for (let size = 1e6; size < 1e11; size = Math.ceil(size * 1.013)) {
      expect((8 * planned(size).bytes) / size / 20).toBeLessThan(1.135);
    }
  });
});

it('answers from a large table of several shards alike in batches, singly, on js and in workers', async () => {
  const filter = StaticFilter.from(
    Float64Array.from({ length: 2.1e6 }, (_, i) => 2 * i),
    BASE,
  );
  const asked = Array.from({ length: 4000 }, (_, i) => i);
  const expected = Uint8Array.from(asked, (i) => 1 - (i % 2));
  expect(Uint8Array.from(asked, (item) => filter.has(item))).toEqual(expected);
  expect(
    StaticFilter.deserialize(filter.serialize(), { key, engine: 'js' }).hasMany(asked),
  ).toEqual(expected);
  const bodies = ['return filter.hasMany(data.asked)', 'return filter.hasManyAsync(data.asked)'];
  expect(await race(filter, bodies, { asked })).toEqual([expected, expected]);
  expect(filter.operations).toBe(12_000);
  filter.close();
});

describe('its bounds', () => {
  const options = { falsePositiveRate: 1e-6, maxOperations: 1e9 };

  it('size it by ε + q · 2^-f', () => {
    const filter = StaticFilter.from(names(100), { key, ...options });
    const plan = bounds.plan({ kind: 'static', capacity: 100, ...options });
    expect([filter.params.fingerprintBits, plan.params.fingerprintBits]).toEqual([50, 50]);
    const epsilon = bounds.prfAdvantage(plan.params, { calls: 1e9 + 100 });
    expect(plan.falsePositive).toBe(epsilon + 1e9 * 2 ** -50);
  });

  it('are those of the immutable setting', () => {
    const filter = StaticFilter.from([...names(100), 'item-0'], BASE);
    filter.hasMany(names(1000));
    const guarantee = filter.guarantee({ minEntropyBits: 30 });
    const epsilon = guarantee.prfAdvantage;
    expect(guarantee).toMatchObject({
      initial: 100,
      insertions: 0,
      queries: 1000,
      distance: epsilon,
      falsePositive: epsilon + 2 ** -20,
      anyFalsePositive: epsilon + 1000 * 2 ** -20,
      rep: epsilon + 1000 * 2 ** -30,
    });
    expect(bounds.correctness(filter.params, { initial: 100, operations: 1000 }).distance).toBe(
      epsilon,
    );
    expect(
      thrown(() => bounds.correctness(filter.params, { insertions: 1, queries: 1 })).code,
    ).toBe('ERR_INVALID_ARG_VALUE');
  });

  it('hold for how often a budget meets a false positive', () => {
    const met = Array.from({ length: 1500 }, (_, i) => {
      const filter = StaticFilter.from(['a'], {
        key,
        salt: saltOf(i),
        falsePositiveRate: 0.126,
        maxOperations: 64,
      });
      return Math.min(1, ones(filter.hasMany(numbered(64))));
    });
    expect(ones(met) / 1500).toBeLessThan(0.126 + 0.03);
    expect(ones(met) / 1500).toBeGreaterThan(0.126 - 0.04);
  });
});
