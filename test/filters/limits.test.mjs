// What the docs say that a filter does not promise, each shown to be so, beside what it still does.
import { describe, expect, it } from 'vitest';
import { workspace } from '../support/cli.mjs';
import { ENGINES, key, kf, names, ones, saltOf, thrown, tryToAdd } from '../support/library.mjs';

const { BloomFilter, DeletableFilter } = kf;
const base = { key, salt: saltOf(0) };
const trusted = { ...base, trustedDeletes: true, falsePositiveRate: 1e-6 };
const times = (copies, items) => Array(copies).fill(items).flat();

describe('a deletable filter', () => {
  it('can be made to refuse a chosen add by whoever reads it, and still answers exactly', () => {
    const filter = DeletableFilter.create({
      ...base,
      capacity: 200,
      falsePositiveRate: 1e-9,
      maxOperations: 1e5,
    });
    const { slots, tagBits } = filter.params;
    /** The buckets that copies of an item come to lie in. */
    const bucketsOf = (item) => {
      const copies = times(slots + 1, [item]).filter(
        (each) => tryToAdd(filter, each) !== 'refused',
      );
      const bits = [...filter.reveal()].flatMap((byte, at) =>
        byte ? [8 * at + Math.log2(byte & -byte)] : [],
      );
      filter.deleteMany(copies);
      return [...new Set(bits.map((bit) => Math.floor(bit / (slots * tagBits))))];
    };
    const wanted = bucketsOf('victim');
    const blockers = wanted.map((bucket) =>
      names(2000).find(
        (item) =>
          bucketsOf(item)
            .filter((each) => wanted.includes(each))
            .join() === `${bucket}`,
      ),
    );
    filter.addMany(times(2 * slots, blockers));
    expect([tryToAdd(filter, 'victim'), filter.count, filter.isFull]).toEqual([
      'refused',
      16,
      false,
    ]);
    expect([...filter.hasMany([...blockers, 'victim'])]).toEqual([1, 1, 0]);
    expect(filter.guarantee().anyWrongAnswer).toBeLessThan(1e-9);
  });

  it('refuses early where every item has five copies, and says why', () => {
    const filter = DeletableFilter.create({ ...trusted, capacity: 100_000 });
    const error = thrown(() => filter.addMany(names(20_000).flatMap((item) => times(5, [item]))));
    expect([error.processed < 30_000, filter.isFull]).toEqual([true, false]);
    expect(error.message).toContain('several copies');
  });

  it.each([
    [2, 50_000, 'native'],
    [3, 5000, 'native'],
    [4, 5000, 'native'],
    [2, 5000, 'js'],
  ])('from holds %i copies of %i items at its own capacity, on %s', (copies, count, engine) => {
    const items = times(copies, names(count));
    for (const promise of [trusted, { ...base, falsePositiveRate: 1e-6, maxOperations: 1e6 }]) {
      const filter = DeletableFilter.from(items.values(), { ...promise, engine });
      expect([filter.count, ones(filter.deleteMany(items)), filter.count]).toEqual([
        items.length,
        items.length,
        0,
      ]);
    }
  });

  it('and so does the command', () => {
    const { json } = workspace({ in: times(3, names(5000)).join('\n') });
    expect(
      json('build in --out f.kf --kind deletable --trusted-deletes --rate 1e-6'),
    ).toMatchObject({ lines: 15_000, count: 15_000 });
  });

  it('loses members if an add is skipped because the item tested present, and only then', () => {
    const lost = (skips) => {
      const filter = DeletableFilter.create({
        ...trusted,
        capacity: 5000,
        falsePositiveRate: 0.05,
      });
      for (const item of names(5000)) if (!(skips && filter.has(item))) filter.add(item);
      filter.deleteMany(names(2500));
      return 2500 - ones(filter.hasMany(names(2500, 'item', 2500)));
    };
    expect([lost(true) > 0, lost(false)]).toEqual([true, 0]);
  });
});

it('items given to from under the same salt are guesses, and counted so the bound allows for them', () => {
  const options = { ...base, capacity: 100, falsePositiveRate: 1e-9 };
  const secret = BloomFilter.from(names(100), options);
  const table = secret.reveal();
  const guesses = names(1000);
  const isCovered = (guess) =>
    BloomFilter.from([guess], options)
      .reveal()
      .every((byte, i) => (byte & ~table[i]) === 0);
  expect(guesses.filter(isCovered)).toEqual(names(100));
  const repAfter = (queries) =>
    kf.bounds.privacy(secret.params, { initial: 100, insertions: 0, queries, universe: 1000 }).rep;
  expect([repAfter(0) < 1e-20, repAfter(guesses.length)]).toEqual([true, 1]);
});

it.each(ENGINES)('hex makes text and the hex of its bytes one item, on %s', (engine) => {
  const filter = BloomFilter.from(['123'], {
    ...base,
    engine,
    falsePositiveRate: 1e-9,
    normalize: ['hex'],
  });
  expect([filter.has('313233'), filter.has('0123')]).toEqual([true, false]);
});
