// Faults that users of other filter libraries report.
import { describe, expect, it } from 'vitest';
import {
  ENGINES,
  key,
  kf,
  names,
  numbered,
  ones,
  saltOf,
  thrown,
  VARIANTS,
} from '../support/library.mjs';
import { inChild } from '../support/process.mjs';

const { BloomFilter, CuckooFilter } = kf;

describe.each(ENGINES)('on %s', (engine) => {
  const base = { key, engine, salt: saltOf(0) };

  function expectKeepsAllUpToRefusal(options) {
    const filter = CuckooFilter.create({ ...base, ...options });
    const items = names(8 * filter.params.buckets * filter.params.slots + 50);
    const { code, processed } = thrown(() => filter.addMany(items));
    expect(code).toBe('ERR_FILTER_FULL');
    expect(ones(filter.hasMany(items.slice(0, processed)))).toBe(processed);
    return processed;
  }

  it.each([17, 1000])('keeps every earlier item after a refusal at capacity %i', (capacity) => {
    for (let seed = 0; seed < 10; seed++) {
      const options = { capacity, falsePositiveRate: 0.01, salt: saltOf(seed) };
      expect(expectKeepsAllUpToRefusal(options)).toBeGreaterThanOrEqual(capacity);
    }
  });

  it('keeps every item at each tag length and bucket size', () => {
    for (let tagBits = 4; tagBits <= 64; tagBits++) {
      for (const slots of [1, 2, 4, 8]) {
        // Two buckets of 8 can hold all fifteen 4-bit tags, so that table needs help to fill.
        const maxKicks = 2 ** tagBits <= 4 * slots ? 1 : 500;
        expectKeepsAllUpToRefusal({ buckets: 37, slots, tagBits, maxKicks });
      }
    }
  });

  it('keeps every item at each bucket count, power of two or not', () => {
    for (let buckets = 1; buckets <= 130; buckets++)
      expectKeepsAllUpToRefusal({ buckets, tagBits: 13 });
  });

  it('meets its rate when small: 1,024 bits, 16 hashes, 20 items', () => {
    const filter = BloomFilter.from(names(20), { ...base, bits: 1024, hashes: 16 });
    expect(filter.falsePositiveRate).toBeLessThan(1e-8);
    expect(ones(filter.hasMany(numbered(1e6)))).toBe(0);
  });

  // Most of a minute in page faults, on a virtual machine.
  it.runIf(process.env.KEYED_FILTERS_TEST_HUGE).each([
    ['Bloom', { bits: 2 ** 35 + 2 ** 33, hashes: 2 }, 600],
    ['Cuckoo', { buckets: 2 ** 32 + 2 ** 30, slots: 1, tagBits: 8 }, 300],
  ])('spreads over all of a %s table over 4 GiB', (kind, params, marks) => {
    const { value } = inChild(`
      const filter = ${kind}Filter.create({
        key, engine: '${engine}', salt: Buffer.alloc(16), maxBytes: 2 ** 33, ...${JSON.stringify(params)},
      });
      const items = Array.from({ length: 300 }, (_, i) => i);
      filter.addMany(items);
      const table = require('./dist/internal.js').tableOf(filter).core;
      const [chunk, empty] = [Buffer.alloc(2 ** 18), Buffer.alloc(2 ** 18)];
      const perGiB = [0, 0, 0, 0, 0];
      for (let at = 0; at < 5 * 2 ** 30; at += chunk.length) {
        table.reveal(at, chunk);
        if (chunk.equals(empty)) continue;
        for (const word of new Uint32Array(chunk.buffer)) if (word) perGiB[Math.floor(at / 2 ** 30)]++;
      }
      return { perGiB, found: items.filter((item) => filter.has(item)).length };
    `);
    expect(value.found).toBe(300);
    expect(ones(value.perGiB)).toBe(marks);
    expect(Math.min(...value.perGiB)).toBeGreaterThan(marks / 8);
  });
});

describe.each(VARIANTS)('$name', ({ Filter, make, base }) => {
  it('spends no room on one item added 100,000 times', () => {
    const filter = make({ capacity: 10 });
    expect(ones(filter.addMany(Array(100_000).fill('again')))).toBe(1);
    expect(ones(filter.addMany(names(9)))).toBe(9);
    expect(filter.count).toBe(10);
  });

  it.each([
    [Uint8Array.of(0xff), Uint8Array.of(0xfe)],
    ['a\ud800', 'a\ufffd'],
    ['a\ud800', 'a\udc00'],
    ['a', 'a\0'],
    ['', '\0'],
    ['\u0141', 'A'],
    ['é', 'e\u0301'],
    ['x'.repeat(15), Buffer.concat([Buffer.from('x'.repeat(15)), Buffer.of(0x80)])],
  ])('tells %j from %j', (first, second) => {
    const filter = make();
    filter.add(first);
    expect([filter.has(first), filter.has(second)]).toEqual([true, false]);
    expect([...filter.hasMany(Array(20).fill([first, second]).flat())].join('')).toBe(
      '10'.repeat(20),
    );
  });

  it('does not pair lone surrogates of neighbours in a batch', () => {
    const filter = make();
    filter.addMany(Array(20).fill(['a\ud83e', '\udd80b']).flat());
    expect(['a\ud83e', '\udd80b', 'a🦀b', 'a🦀'].map((item) => filter.has(item))).toEqual([
      true,
      true,
      false,
      false,
    ]);
  });

  it.each([
    [{ capacity: 0 }, 'ERR_OUT_OF_RANGE'],
    [{ capacity: Number.NaN }, 'ERR_OUT_OF_RANGE'],
    [{ capacity: 1.5 }, 'ERR_OUT_OF_RANGE'],
    [{ capacity: 1e18 }, 'ERR_OUT_OF_RANGE'],
    [{ capacity: 1e15 }, 'ERR_UNREACHABLE_TARGET'],
    [{ capacity: 2e11 }, 'ERR_TABLE_TOO_LARGE'],
    [{ maxBytes: 100 }, 'ERR_TABLE_TOO_LARGE'],
    [{ falsePositiveRate: 0 }, 'ERR_OUT_OF_RANGE'],
    [{ falsePositiveRate: 1 }, 'ERR_OUT_OF_RANGE'],
    [{ falsePositiveRate: Number.NaN }, 'ERR_OUT_OF_RANGE'],
  ])('refuses %o', (options, code) => {
    const error = thrown(() => make(options));
    expect(error).toBeInstanceOf(RangeError);
    expect(error.code).toBe(code);
  });

  it('works at capacity 1 and rate 0.99, and from no items', () => {
    for (const falsePositiveRate of [0.99, 1 - 2 ** -53]) {
      const tiny = make({ capacity: 1, falsePositiveRate });
      expect([tiny.add('a'), tiny.has('a'), tiny.add('a')]).toEqual([true, true, false]);
    }
    const empty = Filter.from([], { ...base, falsePositiveRate: 0.01 });
    expect([empty.count, empty.has('a'), empty.falsePositiveRate]).toEqual([0, false, 0]);
  });
});
