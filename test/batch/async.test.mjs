import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import {
  detach,
  names,
  numbered,
  ones,
  pack,
  rejected,
  sha256,
  thrown,
  VARIANTS,
} from '../support/library.mjs';
import { inChild } from '../support/process.mjs';

const MANY = 150_000;

async function afterProgress(filter) {
  while (filter.operations === 0) await setImmediate();
}

describe.each(VARIANTS)('$name', ({ Filter, make, base }) => {
  const roomy = () => make({ capacity: MANY });

  it('gives what the synchronous batch gives, for every form', async () => {
    const items = names(40_000).map((name, i) => (i % 5 ? name : `é-${i >> 4}`));
    const twin = roomy();
    const expected = [twin.addMany(items.slice(0, 30_000)), twin.hasMany(items)].map(sha256);
    for (const form of [(list) => list, pack, (list) => list.values()]) {
      const filter = roomy();
      const out = new Uint8Array(items.length);
      const added = await filter.addManyAsync(form(items.slice(0, 30_000)));
      expect(await filter.hasManyAsync(form(items), { out })).toBe(out);
      expect([added, out].map(sha256)).toEqual(expected);
      expect(sha256(filter.serialize())).toBe(sha256(twin.serialize()));
    }
  });

  it('takes effect in call order, after a failure too', async () => {
    const [filter, items] = [roomy(), numbered(MANY)];
    const last = { data: items.data.subarray(-8), width: 8 };
    const calls = [
      filter.hasManyAsync(items),
      rejected(filter.addManyAsync([null])),
      filter.addManyAsync(items),
      filter.hasManyAsync(last),
      filter.addManyAsync(last),
    ];
    const [before, error, , found, again] = await Promise.all(calls);
    expect([ones(before), error.code, found[0], again[0]]).toEqual([
      0,
      'ERR_INVALID_ARG_TYPE',
      1,
      0,
    ]);
  });

  it('stops where the loop would, when full or at a bad item', async () => {
    const [filter, twin] = [make({ capacity: 40_000 }), make({ capacity: 40_000 })];
    const { code, processed, results } = await rejected(filter.addManyAsync(numbered(MANY)));
    const expected = thrown(() => twin.addMany(numbered(MANY)));
    expect([code, processed, sha256(results)]).toEqual([
      expected.code,
      expected.processed,
      sha256(expected.results),
    ]);

    const packed = pack(names(MANY));
    packed.offsets[100_001] = 0;
    expect(await rejected(filter.hasManyAsync(packed))).toMatchObject({
      code: 'ERR_INVALID_OFFSETS',
      processed: 100_000,
    });
    for (const items of [[...names(9000), 0.5], [...names(9000), 0.5].values()]) {
      expect(await rejected(filter.hasManyAsync(items))).toMatchObject({
        code: 'ERR_INVALID_ARG_TYPE',
        processed: 9000,
      });
    }
    expect((await rejected(filter.hasManyAsync('one'))).code).toBe('ERR_INVALID_ARG_TYPE');
  });

  it('lets the caller reuse an array at once', async () => {
    const [filter, items] = [make(), names(100)];
    const adding = filter.addManyAsync(items);
    items.fill('other');
    await adding;
    expect([ones(filter.hasMany(names(100))), filter.has('other')]).toEqual([100, false]);
  });

  it.each([Int32Array, Float64Array, BigUint64Array, Array])(
    'lets the caller refill a %o of ids at once',
    async (Ids) => {
      const ids = Ids.from({ length: 9000 }, (_, i) => (Ids === BigUint64Array ? BigInt(i) : i));
      const [kept, filter] = [ids.slice(), make({ capacity: 9000 })];
      const all = Promise.all([
        filter.addManyAsync(ids),
        filter.hasManyAsync(ids),
        Filter.fromAsync(ids, { ...base, capacity: 9000, falsePositiveRate: 1e-6 }),
      ]);
      ids.fill(Ids === BigUint64Array ? 99_999n : 99_999);
      const [, found, built] = await all;
      expect([found, filter.hasMany(kept), built.hasMany(kept)].map(ones)).toEqual([
        9000, 9000, 9000,
      ]);
    },
  );

  it('aborts part-way, having added exactly what it reports', async () => {
    const [filter, controller, items] = [
      make({ capacity: 2e6 }),
      new AbortController(),
      numbered(2e6),
    ];
    const running = rejected(filter.addManyAsync(items, { signal: controller.signal }));
    const waiting = rejected(filter.addManyAsync(['never'], { signal: controller.signal }));
    await afterProgress(filter);
    controller.abort('enough');
    expect(await waiting).toMatchObject({ name: 'AbortError', processed: 0 });
    const { code, cause, processed, results } = await running;
    expect([code, cause, filter.operations, filter.count]).toEqual([
      'ABORT_ERR',
      'enough',
      processed,
      ones(results),
    ]);
    expect(processed).toBeLessThan(2e6);
  });

  const interferences = {
    'the input is transferred': [({ data }) => detach(data), 'ERR_DETACHED_BUFFER'],
    'the input shrinks': [({ data }) => data.buffer.resize(8), 'ERR_DETACHED_BUFFER'],
    'the offsets are scrambled': [
      ({ offsets }) => offsets.fill(2 ** 32 - 1, 1e6),
      'ERR_INVALID_OFFSETS',
    ],
    '`out` is transferred': [({ out }) => detach(out), 'ERR_DETACHED_BUFFER'],
    'the filter is closed': [({ filter }) => filter.close(), 'ERR_FILTER_CLOSED'],
  };
  it.each(Object.keys(interferences))('rejects with a code when %s meanwhile', async (name) => {
    const [interfere, code] = interferences[name];
    const offsets = new Uint32Array(2e6 + 1).map((_, i) => i);
    for (const method of ['addManyAsync', 'hasManyAsync']) {
      const data = new Uint8Array(new ArrayBuffer(2e6, { maxByteLength: 2e6 }));
      const parts = { filter: make(), data, offsets: offsets.slice(), out: new Uint8Array(2e6) };
      const running = rejected(
        parts.filter[method]({ data, offsets: parts.offsets }, { out: parts.out }),
      );
      await afterProgress(parts.filter);
      interfere(parts);
      expect((await running).code).toBe(code);
    }
  });

  it('serves synchronous calls while a batch runs', async () => {
    const filter = make({ capacity: 3 * MANY });
    let done = false;
    const running = filter.addManyAsync(numbered(MANY)).then(() => {
      done = true;
    });
    let added = 0;
    for (; !done; await setImmediate()) expect(filter.add(`sync-${added++}`)).toBe(true);
    await running;
    expect([added > 1, filter.operations]).toEqual([true, MANY + added]);
    expect(ones(filter.hasMany(numbered(MANY))) + ones(filter.hasMany(names(added, 'sync')))).toBe(
      MANY + added,
    );
  });

  describe('fromAsync', () => {
    const options = { ...base, capacity: 10_000, falsePositiveRate: 1e-6, frozen: true };
    const items = names(10_000);

    it('builds what from builds, from items, batches, lines or a plain array', async () => {
      async function* mixed() {
        const reused = Buffer.alloc(6);
        for (const item of items.slice(0, 10)) yield reused.fill(item);
        yield items.slice(10, 3000);
        yield* items.slice(3000, 9000);
        yield pack(items.slice(9000));
      }
      const lines = () => createInterface({ input: Readable.from(items.join('\n')) });
      for (const source of [
        mixed,
        lines,
        () => Readable.from(items),
        () => items,
        () => pack(items),
      ]) {
        expect(sha256((await Filter.fromAsync(source(), options)).serialize())).toBe(
          sha256(Filter.from(items, options).serialize()),
        );
      }
    });

    it('refuses a byte stream, whose chunks are not items', async () => {
      expect((await rejected(Filter.fromAsync(new PassThrough(), options))).message).toContain(
        'readline',
      );
    });

    it('ends its source when full, and aborts though the source stalls', async () => {
      const source = Readable.from(names(30_000));
      expect((await rejected(Filter.fromAsync(source, options))).code).toBe('ERR_FILTER_FULL');
      await setImmediate();
      expect(source.destroyed).toBe(true);
      const stalled = new PassThrough({ objectMode: true });
      const error = await rejected(
        Filter.fromAsync(stalled, { ...options, signal: AbortSignal.timeout(5) }),
      );
      expect(error.name).toBe('AbortError');
    });
  });
});

it('fromAsync takes 500 MB of items through a 40 MB heap', () => {
  const { value } = inChild(
    `async function* items() { for (let i = 0; i < 5e4; i++) yield Buffer.alloc(1e4, i + ',').toString('latin1'); }
     const { count } = await BloomFilter.fromAsync(items(), { key, capacity: 5e4, falsePositiveRate: 1e-12 });
     return { count, peak: process.resourceUsage().maxRSS * 1024 };`,
    { flags: ['--max-old-space-size=40'] },
  );
  expect(value.count).toBe(5e4);
  expect(value.peak).toBeLessThan(300 * 2 ** 20);
});
