import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ENGINES, key, kf, names, numbered, ones, thrown } from '../support/library.mjs';
import { inChild } from '../support/process.mjs';
import { seedSalts } from '../support/salts.mjs';

const { RotatingFilter, FilterKey } = kf;
const keyOf = (seed) => FilterKey.from(Buffer.alloc(32, seed));
seedSalts();

describe.each(ENGINES)('on %s', (engine) => {
  function make(options) {
    const world = { time: 1e6, turns: [] };
    const hooks = { clock: () => world.time, onRotate: ({ reason }) => world.turns.push(reason) };
    const filter = RotatingFilter.create({
      key,
      engine,
      capacity: 100,
      falsePositiveRate: 1e-12,
      ...hooks,
      ...options,
    });
    return Object.assign(world, { filter, hooks });
  }
  const forAll =
    (...arbitraries) =>
    (check) =>
      fc.assert(fc.property(...arbitraries, check), {
        seed: 6,
        numRuns: engine === 'js' ? 15 : 100,
      });
  const steps = (step) => fc.array(step, { maxLength: 150, size: 'max' });

  it('remembers the last `capacity` distinct items, through repeats and key changes', () => {
    forAll(
      fc.integer({ min: 1, max: 12 }),
      fc.integer({ min: 2, max: 4 }),
      steps(fc.nat(20)),
    )((capacity, generations, items) => {
      const { filter } = make({ capacity, generations });
      let window = [];
      for (const item of items) {
        if (item === 20) {
          try {
            filter.rotate({ key: keyOf(window.length) });
          } catch (error) {
            expect(error.code).toBe('ERR_FILTER_FULL');
          }
        } else {
          expect(filter.add(item) && window.includes(item)).toBe(false);
          window = [...window.filter((other) => other !== item), item].slice(-capacity);
        }
        expect(ones(filter.hasMany(window))).toBe(window.length);
      }
    });
  });

  it('forgets nothing younger than maxAgeMs, and all that is twice as old', () => {
    const step = fc.tuple(
      fc.constantFrom('add', 'add', 'add', 'has', 'rotate'),
      fc.nat(30),
      fc.constantFrom(0, 0, 0, 1, 30, 99, 100, -70),
    );
    forAll(
      fc.integer({ min: 2, max: 4 }),
      fc.constantFrom(undefined, 200),
      steps(step),
    )((generations, maxOperations, sequence) => {
      const world = make({ capacity: 5, generations, maxAgeMs: 100, maxOperations });
      const addedAt = new Map();
      let latest = world.time;
      for (const [method, item, wait] of sequence) {
        world.time += wait;
        latest = Math.max(latest, world.time);
        try {
          world.filter[method](method === 'rotate' ? undefined : item);
          if (method === 'add') addedAt.set(item, latest);
          for (const [each, at] of addedAt) {
            if (latest - at < 100) expect(world.filter.has(each)).toBe(true);
            if (latest - at >= 200)
              expect([world.filter.has(each), addedAt.delete(each)]).toEqual([false, true]);
          }
        } catch (error) {
          if (!/FILTER_FULL|BUDGET_EXCEEDED/.test(error.code)) throw error;
        }
      }
    });
  });

  it('turns over at exactly its capacity, in constant memory, with fresh salts', () => {
    const { filter, turns } = make({ generations: 3 });
    filter.addMany(names(100));
    const bytes = filter.byteLength;
    expect(turns).toEqual([]);
    filter.addMany(names(4901, 'more'));
    expect([turns, filter.byteLength, ones(filter.hasMany(names(100)))]).toEqual([
      Array(50).fill('count'),
      3 * bytes,
      0,
    ]);
    const saved = Buffer.from(filter.serialize());
    const salts = [0, 1, 2].map((i) =>
      kf.readHeader(saved.subarray(232 + i * (bytes + 232))).salt.join(),
    );
    expect(new Set(salts).size).toBe(3);
  });

  it('meets a flood with FilterFullError, and recovers when the window has passed', () => {
    const world = make({ maxAgeMs: 1000 });
    const { filter } = world;
    filter.add('nonce');
    expect(thrown(() => filter.addMany(numbered(1e4)))).toMatchObject({
      code: 'ERR_FILTER_FULL',
      processed: 199,
    });
    world.time += 999;
    expect([filter.has('nonce'), filter.isFull, thrown(() => filter.rotate()).code]).toEqual([
      true,
      true,
      'ERR_FILTER_FULL',
    ]);
    world.time += 1;
    expect(filter.isFull).toBe(false);
    expect([filter.add('later'), filter.has('nonce'), world.turns]).toEqual([
      true,
      false,
      ['count', 'age'],
    ]);
  });

  it('forgets nothing when the clock jumps back and forth, across a restart too', () => {
    const world = make({ maxAgeMs: 1000 });
    world.time = 0;
    world.filter.add('nonce');
    const loaded = RotatingFilter.deserialize(world.filter.serialize(), { key, ...world.hooks });
    for (const time of [500, 5e5, 0, 1e6 + 999]) {
      world.time = time;
      expect([world.filter.has('nonce'), loaded.has('nonce')]).toEqual([true, true]);
    }
    world.time = Number.NaN;
    expect(thrown(() => loaded.has('nonce')).code).toBe('ERR_OUT_OF_RANGE');
  });

  it('turns over by budget, and keeps its promise for the live layers for ever', () => {
    const { filter, turns } = make({ generations: 3, maxOperations: 250, falsePositiveRate: 1e-6 });
    for (let round = 0; round < 20; round++) {
      filter.addMany(names(40, round));
      filter.hasMany(numbered(85));
      expect(filter.guarantee().falsePositive).toBeLessThanOrEqual(1e-6);
    }
    expect([turns, filter.guarantee().queries, filter.operations]).toEqual([
      Array(9).fill('budget'),
      2500,
      2500,
    ]);
  });

  it('does not let queries flush a young item by spending the budget', () => {
    const { filter } = make({ maxOperations: 50, maxAgeMs: 1000 });
    filter.add('nonce');
    expect(thrown(() => filter.hasMany(numbered(1000)))).toMatchObject({
      code: 'ERR_BUDGET_EXCEEDED',
      processed: 99,
    });
  });

  it('forgets after as many calls of rotate() as it has generations', () => {
    const { filter, turns } = make({ generations: 3 });
    filter.add('a');
    expect([1, 2, 3].map(() => filter.rotate() ?? filter.has('a'))).toEqual([true, true, false]);
    expect(turns).toEqual(Array(3).fill('manual'));
  });

  it('moves to a new key, and needs the old one only while its layers live', () => {
    const [{ filter, turns }, next] = [make(), keyOf(1)];
    filter.addMany(names(150));
    filter.rotate({ key: next });
    expect([ones(filter.hasMany(names(150))), filter.keyIds, turns]).toEqual([
      150,
      [key.id, next.id],
      ['count', 'key'],
    ]);
    const load = (options) =>
      RotatingFilter.deserialize(filter.serialize(), { key: next, ...options });
    expect(thrown(() => load())).toMatchObject({ code: 'ERR_WRONG_KEY', expectedKeyId: key.id });
    expect(ones(load({ previousKeys: [key] }).hasMany(names(150)))).toBe(150);
    filter.addMany(names(201, 'new'));
    expect([filter.keyIds, load().has('new-200')]).toEqual([[next.id], true]);
  });

  it('stays within its rate with every layer that key changes allow', () => {
    const { filter } = make({ falsePositiveRate: 0.02 });
    const fill = (series) => filter.addMany(numbered(100, series));
    fill(1);
    for (const series of [2, 3]) filter.rotate({ key: keyOf(series) }) ?? fill(series);
    expect(thrown(() => filter.rotate({ key: keyOf(9) })).code).toBe('ERR_FILTER_FULL');
    fill(4);
    expect(
      Math.max(filter.falsePositiveRate, ones(filter.hasMany(numbered(1e5))) / 1e5),
    ).toBeLessThanOrEqual(0.02);
  });

  it('a batch equals the loop, across turns of every kind', () => {
    const items = Array.from({ length: 3000 }, (_, i) =>
      i % 4 ? i % (i < 2000 ? 700 : 30) : i - 170,
    );
    const outcomes = [
      (filter) => Uint8Array.from(items, (item) => filter.add(item)),
      (filter) => filter.addMany(items),
    ].map((fill) => {
      seedSalts.restart();
      const { filter, turns } = make({
        falsePositiveRate: 0.5,
        maxOperations: 101,
        generations: 3,
      });
      return [fill(filter), filter.serialize(), turns];
    });
    expect(outcomes[1]).toEqual(outcomes[0]);
    expect(new Set(outcomes[0][2])).toEqual(new Set(['count', 'budget']));
  });

  it('survives an onRotate that closes it', () => {
    const { filter } = make({ onRotate: () => filter.close() });
    expect(thrown(() => filter.addMany(names(300)))).toMatchObject({
      code: 'ERR_FILTER_CLOSED',
      processed: 100,
    });
  });
});

it('keeps no process alive', () => {
  const { value } = inChild(`
    kf.RotatingFilter.create({ key, capacity: 9, falsePositiveRate: 0.1, maxAgeMs: 1e9 }).add('a');
    return process.getActiveResourcesInfo();
  `);
  expect(value).not.toContain('Timeout');
});
