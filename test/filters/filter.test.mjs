import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import {
  ENGINES,
  key,
  kf,
  names,
  ones,
  pack,
  saltOf,
  thrown,
  VARIANTS,
} from '../support/library.mjs';

describe.each(VARIANTS)('$name', ({ Filter, make, base, engine }) => {
  it('reports what it holds and has served', () => {
    const filter = make();
    expect([filter.add('a'), filter.add('a'), filter.has('a'), filter.has('b')]).toEqual([
      true,
      false,
      true,
      false,
    ]);
    expect(filter).toMatchObject({ count: 1, operations: 4, capacity: 1000, isFull: false });
    expect(filter).toMatchObject({ engine, keyId: key.id, salt: new Uint8Array(base.salt) });
    expect(inspect(filter)).toContain('count: 1');
  });

  it('takes a number, a bigint, their text and its bytes as one item', () => {
    const filter = make();
    filter.addMany([42, -0, 2n ** 70n]);
    const same = [42n, '42', Buffer.from('42'), runInNewContext('Uint8Array.of(52, 50)'), '0'];
    expect([...same, '1180591620717411303424'].map((item) => filter.has(item))).not.toContain(
      false,
    );
    expect([filter.has('-0'), filter.has('42.0')]).toEqual([false, false]);
  });

  it('draws a fresh salt, so that two filters under one key are unrelated', () => {
    const [a, b] = [make({ salt: undefined }), make({ salt: undefined })];
    for (const filter of [a, b]) filter.addMany(names(100));
    expect(a.salt).not.toEqual(b.salt);
    expect(a.reveal()).not.toEqual(b.reveal());
  });

  it('gives the same table for every form of batch', () => {
    const items = names(3000, 'é', 1000);
    const { data, offsets } = pack(items);
    const shifted = {
      data: Buffer.concat([Buffer.alloc(3), data]),
      offsets: Int32Array.from(offsets, (at) => at + 3),
    };
    function* reusingOneBuffer() {
      const buffer = Buffer.alloc(7);
      for (const item of items) yield buffer.fill(item);
    }
    const mixed = items.map((item, i) => (i % 7 < 2 ? Buffer.from(item) : item));
    const forms = [
      items,
      mixed,
      new Set(items),
      reusingOneBuffer(),
      { data, offsets },
      shifted,
      { data, width: 7 },
    ];
    const tables = forms.map((form) =>
      Filter.from(form, { ...base, falsePositiveRate: 1e-6 }).serialize(),
    );
    for (const table of tables) expect(Buffer.compare(table, tables[0])).toBe(0);
  });

  it('answers empty batches', () => {
    const data = new Uint8Array();
    for (const batch of [
      [],
      new Set(),
      [].values(),
      { data, width: 4 },
      { data, offsets: Uint32Array.of(0) },
    ]) {
      expect(make().addMany(batch)).toEqual(new Uint8Array());
    }
  });

  it('writes results into `out`, and no further', () => {
    const filter = make();
    const out = new Uint8Array(22).fill(9);
    expect(filter.addMany(names(20), { out })).toEqual(new Uint8Array(20).fill(1));
    expect([...out.subarray(19)]).toEqual([1, 9, 9]);
    expect(filter.hasMany(names(22), { out })).toBe(out);
    expect([...out.subarray(19)]).toEqual([1, 0, 0]);
  });

  it('draws no item from an iterator past the one that stops the batch', () => {
    const filter = make({ capacity: 5 });
    const items = names(5000).values();
    const { processed } = thrown(() => filter.addMany(items));
    expect(items.next().value).toBe(`item-${processed + 1}`);
  });

  it('takes items up to maxItemBytes, counted in bytes', () => {
    const filter = make({ maxItemBytes: 2 ** 20 });
    const items = [
      ...names(20),
      'x'.repeat(2 ** 20),
      'é'.repeat(2 ** 19),
      Buffer.alloc(2 ** 20, 1),
    ];
    expect(ones(filter.addMany(items))).toBe(23);
    expect(items.map((item) => filter.has(item))).not.toContain(false);
    expect(thrown(() => filter.has('é'.repeat(2 ** 19 + 1))).code).toBe('ERR_ITEM_TOO_LARGE');
  });

  it('when frozen, answers and refuses every add', () => {
    const filter = Filter.from(['a'], { ...base, falsePositiveRate: 1e-6, frozen: true });
    for (const each of [filter, filter.clone()]) {
      expect([each.isFrozen, each.has('a'), each.has('b')]).toEqual([true, true, false]);
      expect(thrown(() => each.add('a'))).toBeInstanceOf(kf.FilterFrozenError);
      expect(thrown(() => each.addMany([]))).toMatchObject({
        code: 'ERR_FILTER_FROZEN',
        processed: 0,
      });
    }
  });

  it('clones into an independent filter, and reveals a copy', () => {
    const filter = make();
    filter.add('a');
    const clone = filter.clone();
    expect(clone.serialize()).toEqual(filter.serialize());
    clone.add('b');
    filter.reveal().fill(0);
    expect([filter.has('a'), filter.has('b')]).toEqual([true, false]);
    filter.close();
    expect([clone.has('a'), clone.has('b')]).toEqual([true, true]);
  });

  it('after close refuses all use, and may be closed again', () => {
    const filter = make();
    filter[Symbol.dispose]();
    filter.close();
    const uses = ['add', 'has', 'addMany', 'hasMany', 'reveal', 'clone', 'serialize', 'guarantee'];
    for (const use of uses) {
      const argument = { add: 'a', has: 'a', addMany: [], hasMany: [] }[use];
      expect(thrown(() => filter[use](argument))).toBeInstanceOf(kf.FilterClosedError);
    }
    expect(thrown(() => filter.count).code).toBe('ERR_FILTER_CLOSED');
    expect([filter.isClosed, inspect(filter)]).toEqual([true, `${Filter.name} (closed)`]);
  });

  it('normalises strings only when asked, and never bytes', () => {
    const spellings = [' Café\n', 'CAFE\u0301', 'café'];
    const count = (normalize) =>
      [spellings, Array(10).fill(spellings).flat()].map((items) =>
        ones(make({ normalize }).addMany(items)),
      );
    expect(count([])).toEqual([3, 3]);
    expect(count(['trim', 'lowercase'])).toEqual([2, 2]);
    expect(count(['lowercase', 'nfc', 'trim'])).toEqual([1, 1]);
    const filter = make({ normalize: ['lowercase'] });
    filter.add('ABC');
    const loaded = Filter.deserialize(filter.serialize(), { key });
    expect([loaded.normalize, loaded.has('aBc')]).toEqual([['lowercase'], true]);
    expect([loaded.has(Buffer.from('abc')), loaded.has(Buffer.from('ABC'))]).toEqual([true, false]);
  });
});

describe.each(ENGINES)('merge on %s', (engine) => {
  const options = { key, engine, salt: saltOf(0), capacity: 1000, falsePositiveRate: 1e-6 };
  const holding = (items, other) => kf.BloomFilter.from(items, { ...options, ...other });

  it.each(ENGINES)('gives the table of the union, with a filter on %s', (theirs) => {
    const ours = holding(names(400, 'a'));
    const union = holding([...names(400, 'a'), ...names(400, 'b')]);
    expect(ours.merge(holding(names(400, 'b'), { engine: theirs }))).toBe(ours);
    expect(ours.reveal()).toEqual(union.reveal());
    expect([ours.setBits, ours.count]).toEqual([union.setBits, union.count]);
  });

  it('counts nothing twice when there is nothing new', () => {
    const ours = holding(names(900));
    expect(ours.merge(ours).merge(ours.clone()).count).toBe(900);
  });

  it.each([{}, { maxOperations: 10 }])('past the promise of %o changes nothing', (sizing) => {
    const ours = holding(names(700, 'a'), sizing);
    const before = ours.serialize();
    expect(thrown(() => ours.merge(holding(names(700, 'b'), sizing))).code).toBe('ERR_FILTER_FULL');
    expect(ours.serialize()).toEqual(before);
  });

  it.each([
    [{ key: kf.FilterKey.generate() }, 'ERR_WRONG_KEY'],
    [{ salt: saltOf(1) }, 'ERR_INCOMPATIBLE_FILTER'],
    [{ capacity: 1001 }, 'ERR_INCOMPATIBLE_FILTER'],
    [{ normalize: ['trim'] }, 'ERR_INCOMPATIBLE_FILTER'],
    [{ maxItemBytes: 1e6 }, 'ERR_INCOMPATIBLE_FILTER'],
  ])('refuses a filter with other %o', (other, code) => {
    expect(thrown(() => holding([]).merge(holding(['a'], other))).code).toBe(code);
  });

  it('refuses a cuckoo filter, a closed one, and to change a frozen one', () => {
    const closed = holding([]);
    closed.close();
    expect(thrown(() => holding([]).merge(kf.CuckooFilter.create(options))).code).toBe(
      'ERR_INVALID_ARG_TYPE',
    );
    expect(thrown(() => holding([]).merge(closed)).code).toBe('ERR_FILTER_CLOSED');
    expect(thrown(() => holding([], { frozen: true }).merge(holding([]))).code).toBe(
      'ERR_FILTER_FROZEN',
    );
  });
});
