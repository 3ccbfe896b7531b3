// Async batches on layered filters run on other threads, while calls here grow and turn the filter.
import { setImmediate } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { key, kf, names, numbered, ones, rejected, sha256 } from '../support/library.mjs';
import { inChild } from '../support/process.mjs';
import { seedSalts } from '../support/salts.mjs';

const { RotatingFilter, ScalableBloomFilter, FilterKey } = kf;
const base = { key, falsePositiveRate: 1e-15 };
seedSalts();

describe.each([
  ['growth', () => ScalableBloomFilter.create({ ...base, initialCapacity: 50 })],
  ['turns by count', () => RotatingFilter.create({ ...base, capacity: 3000, generations: 64 })],
  [
    'turns by budget',
    () => RotatingFilter.create({ ...base, capacity: 9000, generations: 64, maxOperations: 7000 }),
  ],
])('through %s', (_, make) => {
  const items = names(60_000);

  it('an async batch leaves what a synchronous one does', async () => {
    const outcomes = [];
    for (const suffix of ['', 'Async']) {
      seedSalts.restart();
      const filter = make();
      const added = await filter[`addMany${suffix}`]([...items, ...names(500)]);
      const found = await filter[`hasMany${suffix}`](names(70_000, 'item', 30_000));
      outcomes.push([ones(added), ones(found), filter.operations, sha256(filter.serialize())]);
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
    expect(outcomes[0].slice(0, 3)).toEqual([60_000, 30_000, 130_500]);
  });

  it('of a batch and calls that race to add an item, exactly one is told it was new, and saves open', async () => {
    const filter = make();
    const wins = new Uint8Array(items.length);
    let batch;
    const running = filter.addManyAsync(items).then((results) => {
      batch = results;
    });
    for (let step = 0; !batch; step++) {
      // Just ahead of the batch, where they collide.
      for (let i = filter.count, end = i + 300; i < Math.min(end, items.length); i += 3)
        wins[i] += filter.add(items[i]);
      if (step % 8 === 0)
        expect(kf.deserializeFilter(filter.serialize(), { key }).count).toBeLessThanOrEqual(
          filter.count,
        );
      await setImmediate();
    }
    await running;
    expect([ones(wins) > 0, batch.every((won, i) => won + wins[i] === 1), filter.count]).toEqual([
      true,
      true,
      items.length,
    ]);
    expect(ones(filter.hasMany(items))).toBe(items.length);
  });

  it('closing stops the batch with a code', async () => {
    const filter = make();
    const running = filter.addManyAsync(numbered(3e5));
    await setImmediate();
    filter.close();
    expect((await rejected(running)).code).toBe('ERR_FILTER_CLOSED');
  });
});

it('a key change never drops a layer that a batch is about to add to', async () => {
  for (let round = 0; round < 40; round++) {
    const filter = RotatingFilter.create({ ...base, capacity: 5000 });
    const running = filter.addManyAsync(numbered(4000));
    for (let wait = 0; wait < round % 8; wait++) await null;
    filter.rotate({ key: FilterKey.from(Buffer.alloc(32, 1)) });
    expect([ones(await running), ones(filter.hasMany(numbered(4000)))]).toEqual([4000, 4000]);
  }
});

it('items added in the background are kept for maxAgeMs from when the batch ended', async () => {
  let time = 1000;
  const filter = RotatingFilter.create({
    ...base,
    capacity: 5000,
    maxAgeMs: 100,
    clock: () => time,
  });
  const running = filter.addManyAsync(numbered(4000));
  for (let wait = 0; wait < 20; wait++) await null;
  time += 60;
  await running;
  time += 99;
  expect(ones(filter.hasMany(numbered(4000)))).toBe(4000);
  time += 101;
  expect(ones(filter.hasMany(numbered(4000)))).toBe(0);
});

it('a flood in the background is refused at the same item as in a loop', async () => {
  const filter = RotatingFilter.create({ ...base, capacity: 100, maxAgeMs: 1e9 });
  expect(await rejected(filter.addManyAsync(numbered(1e4)))).toMatchObject({
    code: 'ERR_FILTER_FULL',
    processed: 200,
  });
  expect([filter.count, filter.operations]).toEqual([200, 201]);
});

it.each(['has', 'rotate', 'save'])(
  'keeps what a batch stored after waiting long for a thread, through %s',
  (next) => {
    const { value } = inChild(
      `let now = 1000;
     const options = { key, clock: () => now };
     const filter = kf.RotatingFilter.create({ ...options, capacity: 99, falsePositiveRate: 1e-9, maxAgeMs: 100 });
     require('crypto').pbkdf2('', '', 2e5, 32, 'sha256', () => {});
     const batch = filter.addManyAsync(['late']);
     await new Promise(setImmediate);
     now += 99;
     while (filter.count === 0); // it is stored now, and its promise has not settled
     if (${next === 'rotate'}) filter.rotate();
     const asked = ${next === 'save'} ? kf.deserializeFilter(filter.serialize(), options) : filter;
     now += 2;
     return [asked.has('late'), (await batch)[0]];`,
      { env: { UV_THREADPOOL_SIZE: '1' } },
    );
    expect(value).toEqual([true, 1]);
  },
);
