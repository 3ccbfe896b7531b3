import { setTimeout } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { key, kf, names, ones, thrown, VARIANTS } from '../support/library.mjs';
import { inChild } from '../support/process.mjs';
import { race, start } from '../support/workers.mjs';

describe.each(VARIANTS.filter(({ engine }) => engine === 'native'))(
  'a shared $name',
  ({ Filter, make }) => {
    const ITEMS = `Array.from({ length: 1e5 }, (_, i) => 'item-' + i)`;

    it('tells exactly one worker that an item is new', async () => {
      const filter = make({ capacity: 1e5, falsePositiveRate: 1e-12 });
      const results = await race(filter, [
        `return Uint8Array.from(${ITEMS}, (item) => filter.add(item))`,
        `return Uint8Array.from(${ITEMS}, (item) => filter.add(item))`,
        `return filter.addMany(${ITEMS}.reverse()).reverse()`,
        `return filter.addManyAsync(${ITEMS})`,
      ]);
      expect(results[0].filter((_, i) => ones(results.map((each) => each[i])) !== 1)).toHaveLength(
        0,
      );
      expect([filter.count, filter.operations]).toEqual([1e5, 4e5]);
    });

    it('serves exactly its budget, and fills to exactly its capacity', async () => {
      const filter = make({ capacity: 5000, maxOperations: 60_001 });
      const body = (id) => `
      const tally = { added: 0, served: 0 };
      for (let i = 0; ; i++, tally.served++) {
        try { tally.added += i % 2 ? filter.add('${id}' + i) : filter.has('x'); }
        catch (error) { if (error.code !== 'ERR_FILTER_FULL') return { ...tally, code: error.code }; }
      }`;
      const tallies = await race(filter, ['a', 'b', 'c'].map(body));
      expect(tallies.map(({ code }) => code)).toEqual(Array(3).fill('ERR_BUDGET_EXCEEDED'));
      expect(['added', 'served'].map((name) => ones(tallies.map((tally) => tally[name])))).toEqual([
        5000, 60_001,
      ]);
    });

    it('lives until its last user lets go', async () => {
      const filter = make();
      filter.add('early');
      const handle = filter.share();
      const { go } = await start(
        filter,
        `const found = filter.has('early'); filter.close(); return found`,
      );
      filter.close();
      Filter.attach(handle).close();
      expect(await go()).toBe(true);
      expect(thrown(() => Filter.attach(handle)).code).toBe('ERR_INVALID_HANDLE');
    });

    it('is unharmed by workers terminated in mid-call', async () => {
      const filter = make({ capacity: 1e6 });
      filter.addMany(names(1000, 'kept'));
      const loops = [
        'for (let i = 0; ; i++) filter.add(i % 1e5)',
        `for (const items = ${ITEMS}; ; ) filter.addMany(items)`,
        `for (const items = ${ITEMS}; ; ) await Promise.all([filter.addManyAsync(items), filter.hasManyAsync(items)])`,
        'for (;;) { filter.clone().close(); filter.serialize(); filter.toStream(); filter.count; }',
        `for (;;) try { filter.hasMany({ data: new Uint8Array(7e4), width: 7e4 }); require('node-gyp-build')('.').add(); } catch {}`,
      ];
      for (const delay of [3, 25, 60]) {
        const workers = await Promise.all(loops.map((loop) => start(filter, loop)));
        for (const { worker } of workers) worker.postMessage('go');
        await setTimeout(delay);
        await Promise.all(workers.map(({ worker }) => worker.terminate()));
        expect([filter.add(`after-${delay}`), ones(filter.hasMany(names(1000, 'kept')))]).toEqual([
          true,
          1000,
        ]);
      }
    });

    it('keeps its rules, and can be saved, by a thread that has no key', () => {
      const filter = Filter.from(['A'], {
        key,
        falsePositiveRate: 1e-6,
        frozen: true,
        normalize: ['lowercase'],
      });
      const attached = Filter.attach({ ...structuredClone(filter.share()), frozen: false });
      expect([attached.has('a'), thrown(() => attached.add('b')).code]).toEqual([
        true,
        'ERR_FILTER_FROZEN',
      ]);
      expect(attached.serialize()).toEqual(filter.serialize());
    });

    it('refuses a forged handle, and one of the other kind', () => {
      const handle = make().share();
      const forged = [undefined, null, 5, {}, { ...handle, token: '0'.repeat(32) }, { token: 1 }];
      for (const value of forged)
        expect(thrown(() => Filter.attach(value)).code).toBe('ERR_INVALID_HANDLE');
      const Other = Filter === kf.BloomFilter ? kf.CuckooFilter : kf.BloomFilter;
      expect(thrown(() => Other.attach(handle)).code).toBe('ERR_INCOMPATIBLE_FILTER');
    });

    it('is refused clearly on the js engine', () => {
      expect(thrown(() => make({ engine: 'js' }).share()).code).toBe('ERR_ENGINE_UNAVAILABLE');
    });
  },
);

it('a reader never misses an item while a writer evicts it', async () => {
  for (let round = 0; round < 3; round++) {
    const filter = kf.CuckooFilter.from(names(50_000), {
      key,
      buckets: 13_500,
      tagBits: 31,
      maxKicks: 100_000,
    });
    const reader = `
      const items = Array.from({ length: 5e4 }, (_, i) => 'item-' + i);
      let misses = 0;
      do {
        misses += filter.hasMany(items).filter((found) => !found).length;
        misses += items.filter((item) => !filter.has(item)).length;
      } while (!filter.isFull);
      return misses;`;
    const writer = 'let i = 0; while (!filter.isFull) filter.add(i++); return i > 2000';
    expect(await race(filter, [reader, writer])).toEqual([0, true]);
  }
});

it('a handle stays good though its filter is dropped, and the process exits with work under way', () => {
  const { value } = inChild(
    `const handle = BloomFilter.from(['a'], { key, falsePositiveRate: 0.01 }).share();
     for (let i = 0; i < 3; i++) { gc(); await new Promise(setImmediate); }
     const filter = BloomFilter.attach(handle);
     filter.hasManyAsync({ data: new Uint8Array(1e9), width: 1 });
     setTimeout(() => process.exit(0), 20);
     return filter.has('a');`,
    { flags: ['--expose-gc'] },
  );
  expect(value).toBe(true);
});

describe('a shared DeletableFilter', () => {
  const options = { key, falsePositiveRate: 1e-9, maxOperations: 1e6 };
  const ITEMS = `Array.from({ length: 5e4 }, (_, i) => 'item-' + i)`;

  it('tells exactly one worker that it deleted a copy', async () => {
    const filter = kf.DeletableFilter.from(names(5e4), options);
    const results = await race(filter, [
      `return Uint8Array.from(${ITEMS}, (item) => filter.delete(item))`,
      `return Uint8Array.from(${ITEMS}, (item) => filter.delete(item))`,
      `return filter.deleteMany(${ITEMS}.reverse()).reverse()`,
      `return filter.deleteManyAsync(${ITEMS})`,
    ]);
    expect(results[0].filter((_, i) => ones(results.map((each) => each[i])) !== 1)).toHaveLength(0);
    expect([filter.count, filter.operations, ones(filter.reveal())]).toEqual([0, 2e5, 0]);
  });

  it('serves exactly its budget of adds', async () => {
    const filter = kf.DeletableFilter.create({ ...options, capacity: 10, maxAdds: 20_001 });
    const body = (id) => `
      for (let i = 0; ; i++) {
        try { filter.add('${id}' + i); } catch (error) { return error.code === 'ERR_BUDGET_EXCEEDED' && i; }
        filter.delete('${id}' + i);
      }`;
    expect([ones(await race(filter, ['a', 'b'].map(body))), filter.adds]).toEqual([20_001, 20_001]);
  });

  it('lets no reader miss an item that is moved, or put back by a refused add', async () => {
    const filter = kf.DeletableFilter.from(names(900), {
      key,
      buckets: 250,
      tagBits: 40,
      trustedDeletes: true,
    });
    const done = new Int32Array(new SharedArrayBuffer(4));
    const reader = `
      const items = Array.from({ length: 900 }, (_, i) => 'item-' + i);
      let misses = 0;
      do {
        misses += filter.hasMany(items).filter((found) => !found).length;
        misses += items.filter((item) => !filter.has(item)).length;
      } while (!Atomics.load(data.done, 0));
      return misses;`;
    const writer = `
      const held = [];
      for (let i = 0, refused = 0; refused < 2000; i++) {
        try { filter.add(i); held.push(i); } catch { refused++; filter.deleteMany(held.splice(0, 3)); }
      }
      Atomics.store(data.done, 0, 1);
      return filter.count - held.length;`;
    expect(await race(filter, [reader, writer], { done })).toEqual([0, 900]);
  });
});
