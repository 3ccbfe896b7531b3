// A rotating filter's promises over its whole life: its figures, its time, its window and its memory.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { key, kf, names, numbered, ones, root, thrown } from '../support/library.mjs';
import { seedSalts } from '../support/salts.mjs';

const { RotatingFilter, FilterKey } = kf;
const keyOf = (seed) => FilterKey.from(Buffer.alloc(32, seed));
const make = (options) =>
  RotatingFilter.create({ key, capacity: 100, falsePositiveRate: 1e-9, ...options });
const reload = (filter, options) =>
  RotatingFilter.deserialize(filter.serialize(), { key, ...options });
seedSalts();

describe('guarantee', () => {
  it('counts the calls that forgotten layers served, across saves', () => {
    const members = Array.from({ length: 10 }, (_, i) => 9973 * i + 5);
    let filter = make({ capacity: 10, falsePositiveRate: 1e-3 });
    let [recovered, falsePositives] = [0, 0];
    let before = filter.guarantee({ universe: 1e5 });
    for (let from = 0; from < 1e5; from += 500) {
      filter.rotate();
      filter.addMany(members);
      const guesses = Array.from({ length: 500 }, (_, i) => from + i);
      for (const [i, answer] of filter.hasMany(guesses).entries()) {
        if (answer && members.includes(from + i)) recovered++;
        else falsePositives += answer;
      }
      const now = filter.guarantee({ universe: 1e5 });
      for (const name of [
        'rep',
        'elemRep',
        'distance',
        'anyFalsePositive',
        'insertions',
        'queries',
      ]) {
        expect(now[name], name).toBeGreaterThanOrEqual(before[name]);
      }
      filter = reload(filter);
      before = filter.guarantee({ universe: 1e5 });
      expect(before).toEqual(now);
    }
    expect([recovered, falsePositives > 0]).toEqual([10, true]);
    expect(before).toMatchObject({ rep: 1, anyFalsePositive: 1, queries: filter.operations });
  });

  it('counts layers that expired or were replaced unused', () => {
    let time = 1;
    const filter = make({ maxAgeMs: 10, clock: () => time });
    filter.addMany(names(100));
    filter.hasMany(numbered(1e4));
    const { anyFalsePositive } = filter.guarantee();
    time += 100;
    filter.has('a');
    filter.rotate({ key: keyOf(1) });
    const after = filter.guarantee();
    expect([after.anyFalsePositive >= anyFalsePositive, after.insertions]).toEqual([true, 100]);
    expect(after.falsePositive).toBeLessThan(anyFalsePositive / 1000);
  });

  it('assumes the worst of what a version 1 file has forgotten', () => {
    // Written by that release: capacity 10 at 1e-9, then 50 times: add 10 new items, ask about 990.
    const old = RotatingFilter.deserialize(
      readFileSync(join(root, 'test/fixtures/v1/rotating-turned.kf')),
      { key },
    );
    const twin = make({ capacity: 10, maxBytes: old.byteLength + 99 });
    for (let round = 0; round < 50; round++) {
      twin.addMany(names(10, round));
      twin.hasMany(numbered(990));
    }
    const [assumed, known] = [old, twin].map((filter) => filter.guarantee());
    expect([assumed.queries, ones(old.hasMany(names(10, 49)))]).toEqual([50_000, 10]);
    for (const name of ['anyFalsePositive', 'distance', 'prfAdvantage', 'insertions']) {
      expect(assumed[name], name).toBeGreaterThanOrEqual(known[name]);
    }
    expect(assumed.anyFalsePositive).toBeLessThan(1e-3);
    expect(reload(old).guarantee()).toEqual(old.guarantee());
  });
});

describe('the default clock', () => {
  const DAY = 86_400_000;
  function clocks() {
    const world = { wall: 1e12, steady: 5.5 };
    const spies = [
      vi.spyOn(Date, 'now').mockImplementation(() => world.wall),
      vi.spyOn(performance, 'now').mockImplementation(() => world.steady),
    ];
    onTestFinished(() => spies.map((spy) => spy.mockRestore()));
    world.pass = (ms) => Object.assign(world, { wall: world.wall + ms, steady: world.steady + ms });
    return world;
  }
  /** At 30% load, for ten windows. */
  function expectToServe(filter, world) {
    for (let step = 0; step < 300; step++) {
      expect(filter.add(`served-${step}`)).toBe(true);
      world.pass(33);
    }
    expect([filter.has('served-299'), filter.has('served-0')]).toEqual([true, false]);
  }

  it.each([DAY, -DAY])('is not moved by one wall-clock reading that is off by %i', (error) => {
    const world = clocks();
    const filter = make({ maxAgeMs: 1000 });
    filter.add('nonce');
    world.wall += error;
    expect(filter.add('nonce')).toBe(false);
    world.wall -= error;
    expectToServe(filter, world);
  });

  it('counts the time between a save and a load', () => {
    const world = clocks();
    const filter = make({ maxAgeMs: 1000 });
    filter.add('nonce');
    world.pass(400);
    const saved = filter.serialize();
    const isKept = (downtime) => {
      Object.assign(world, { wall: 1e12 + 400 + downtime, steady: 0 });
      return RotatingFilter.deserialize(saved, { key }).has('nonce');
    };
    expect([599, 2000].map(isKept)).toEqual([true, false]);
  });

  it.each([
    ['a lasting step ahead', DAY, 0],
    ['a lasting step back', -DAY, 0],
    ['a step ahead, put right before the load', DAY, -DAY],
    ['a step back, put right before the load', -DAY, DAY],
    ['a step back between the two', 0, -DAY],
  ])('forgets nothing and goes on serving, when saved after %s', (_, beforeSave, beforeLoad) => {
    const world = clocks();
    const filter = make({ maxAgeMs: 1000 });
    filter.addMany(names(150));
    world.wall += beforeSave;
    const saved = filter.serialize();
    world.wall += beforeLoad;
    const loaded = RotatingFilter.deserialize(saved, { key });
    world.pass(999);
    expect([ones(loaded.hasMany(names(150))), ones(filter.hasMany(names(150)))]).toEqual([
      150, 150,
    ]);
    world.pass(1);
    expectToServe(loaded, world);
  });

  it('really passes', async () => {
    const filter = make({ maxAgeMs: 20 });
    filter.add('nonce');
    await expect.poll(() => filter.has('nonce')).toBe(false);
  });
});

it.each([
  [200_000, 0.5],
  [300_000, 0.1],
  [7, 0.9],
])(
  'remembers its last %i items when has() is asked before each add(), at %f',
  (capacity, falsePositiveRate) => {
    const added = [];
    const filter = make({
      capacity,
      falsePositiveRate,
      // Just after a turn, the window rests on one generation alone.
      onRotate: () => kept.push(ones(filter.hasMany(added.slice(-capacity))) === capacity),
    });
    const kept = [];
    for (let item = 0; kept.length < 2; item++)
      if (!filter.has(item) && filter.add(item)) added.push(item);
    expect([kept, added.length]).toEqual([[true, true], 2 * capacity + 1]);
  },
);

describe('maxBytes', () => {
  const table = make().byteLength;

  it('is never passed after a key change, so its file loads under the same cap', () => {
    const filter = make({ maxBytes: 3 * table });
    const options = { key: keyOf(1), previousKeys: [key], maxBytes: 3 * table };
    filter.add('a');
    filter.rotate({ key: keyOf(1) });
    filter.add('b');
    expect(thrown(() => filter.rotate({ key: keyOf(2) })).code).toBe('ERR_TABLE_TOO_LARGE');
    const sizes = names(8).map(
      (series) => filter.addMany(names(50, series)) && reload(filter, options).byteLength,
    );
    expect([Math.max(...sizes), filter.keyId]).toEqual([3 * table, keyOf(1).id]);
  });

  it('refuses a key change that a later turn would take past it, and loses nothing', () => {
    const filter = make({ maxBytes: 2 * table });
    filter.rotate({ key: keyOf(1) }); // an unused table is replaced
    filter.add('a');
    expect(thrown(() => filter.rotate({ key })).code).toBe('ERR_TABLE_TOO_LARGE');
    expect(reload(filter, { key: keyOf(1) }).has('a')).toBe(true);
  });

  it('refuses to load under a cap that its next turn would pass', () => {
    expect(thrown(() => reload(make(), { maxBytes: table })).code).toBe('ERR_TABLE_TOO_LARGE');
  });

  it('warns, and serves, under a cap that only just fitted in version 1', () => {
    const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    const maxBytes =
      2 * kf.bounds.plan({ kind: 'bloom', capacity: 1e4, falsePositiveRate: 0.1 / 4 }).bytes;
    const filter = make({ capacity: 1e4, falsePositiveRate: 0.1, maxBytes });
    filter.addMany(numbered(3e4));
    expect(reload(filter, { maxBytes }).byteLength).toBe(maxBytes);
    expect(spy.mock.calls.map(([, { code }]) => code)).toEqual(
      Array(2).fill('KEYED_FILTERS_TIGHT_MAX_BYTES'),
    );
  });
});
