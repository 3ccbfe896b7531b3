import { createCipheriv } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { churn } from '../../bench/experiments/churn.mjs';
import { Random } from '../../bench/support/random.mjs';
import { field, resign } from '../support/format.mjs';
import {
  ENGINES,
  key,
  kf,
  names,
  numbered,
  ones,
  pack,
  rejected,
  SECRET,
  saltOf,
  sha256,
  thrown,
  tryToAdd,
} from '../support/library.mjs';
import { deletableTable } from '../support/reference.mjs';

const { DeletableFilter } = kf;

describe.each(ENGINES)('on %s', (engine) => {
  const base = { key, engine, salt: saltOf(0) };
  const sized = { ...base, capacity: 1000, falsePositiveRate: 1e-9 };
  const trusted = (options) =>
    DeletableFilter.create({ ...sized, trustedDeletes: true, ...options });
  const bounded = (options) => DeletableFilter.create({ ...sized, maxOperations: 1e6, ...options });
  const raw = (shape) => DeletableFilter.create({ ...base, ...shape, trustedDeletes: true });

  it('holds a multiset', () => {
    const filter = bounded({ normalize: ['lowercase'] });
    expect([filter.delete('a'), filter.add('a'), filter.add('A'), filter.count]).toEqual([
      false,
      true,
      false,
      2,
    ]);
    expect([filter.delete('A'), filter.has('a'), filter.delete('a'), filter.has('a')]).toEqual([
      true,
      true,
      true,
      false,
    ]);
    expect([filter.delete('a'), filter.count, filter.operations, filter.adds]).toEqual([
      false,
      0,
      8,
      2,
    ]);
    expect(ones(filter.reveal())).toBe(0);
  });

  it('needs exactly one promise', async () => {
    const { code, message } = thrown(() => DeletableFilter.create(sized));
    expect([code, message.match(/\.( |$)/g).length]).toEqual(['ERR_INVALID_ARG_VALUE', 2]);
    expect(message).toMatch(/maxOperations.*trustedDeletes/);
    expect(thrown(() => DeletableFilter.from(['a'], sized)).message).toBe(message);
    expect((await rejected(DeletableFilter.fromAsync(['a'], sized))).message).toBe(message);
    for (const [make, options, expected] of [
      [trusted, { trustedDeletes: false }, 'ERR_INVALID_ARG_VALUE'],
      [trusted, { trustedDeletes: 'yes' }, 'ERR_INVALID_ARG_TYPE'],
      [trusted, { maxOperations: 5 }, 'ERR_INVALID_ARG_VALUE'],
      [trusted, { maxAdds: 5 }, 'ERR_INVALID_ARG_VALUE'],
      [bounded, { maxAdds: 1e6 + 1 }, 'ERR_OUT_OF_RANGE'],
      [bounded, { buckets: 5, tagBits: 8 }, 'ERR_INVALID_ARG_VALUE'],
      [raw, { buckets: 5, tagBits: 8, maxAdds: 1 }, 'ERR_INVALID_ARG_VALUE'],
    ]) {
      expect(thrown(() => make(options)).code, JSON.stringify(options)).toBe(expected);
    }
    expect(thrown(() => kf.CuckooFilter.create({ ...sized, trustedDeletes: true })).code).toBe(
      'ERR_UNKNOWN_OPTION',
    );
  });

  it('deletes in every form of batch as a loop would, and in call order when async', async () => {
    const gone = [...names(400), ...names(300), 'never'];
    const filled = () =>
      DeletableFilter.from([...names(900), ...names(100)], { ...sized, trustedDeletes: true });
    const looped = filled();
    const expected = [
      Uint8Array.from(gone, (item) => looped.delete(item)),
      sha256(looped.serialize()),
    ];
    expect(ones(expected[0])).toBe(500);
    for (const method of ['deleteMany', 'deleteManyAsync']) {
      for (const items of [gone, pack(gone), gone.values()]) {
        const filter = filled();
        expect([await filter[method](items), sha256(filter.serialize())]).toEqual(expected);
      }
    }
    const filter = trusted();
    const calls = ['addManyAsync', 'deleteManyAsync', 'hasManyAsync'].map((method) =>
      filter[method](names(900)),
    );
    expect((await Promise.all(calls)).map(ones)).toEqual([900, 900, 0]);
  });

  it('refuses to delete when frozen, closed, given no item, or called on another kind', async () => {
    const frozen = DeletableFilter.from(['a'], { ...sized, trustedDeletes: true, frozen: true });
    const closed = trusted();
    closed.close();
    const { delete: one, deleteMany, deleteManyAsync } = DeletableFilter.prototype;
    for (const [filter, item, code] of [
      [frozen, 'a', 'ERR_FILTER_FROZEN'],
      [closed, 'a', 'ERR_FILTER_CLOSED'],
      [trusted(), null, 'ERR_INVALID_ARG_TYPE'],
      [trusted({ maxItemBytes: 1 }), 'ab', 'ERR_ITEM_TOO_LARGE'],
      [kf.CuckooFilter.create(sized), 'a', 'ERR_INVALID_THIS'],
      [undefined, 'a', 'ERR_INVALID_THIS'],
    ]) {
      expect(thrown(() => one.call(filter, item)).code).toBe(code);
      expect(thrown(() => deleteMany.call(filter, [item])).code).toBe(code);
      expect((await rejected(deleteManyAsync.call(filter, [item]))).code).toBe(code);
    }
  });

  it('leaves the table as it was after a refused add, and takes adds again once there is room', () => {
    for (const [slots, tagBits, maxKicks] of [
      [4, 13, 500],
      [4, 57, 1],
      [2, 64, 2],
      [8, 5, 17],
      [1, 23, 64],
    ]) {
      const filter = raw({ buckets: 23, slots, tagBits, maxKicks });
      const stored = names(23 * slots + 20).filter((item) => {
        const before = filter.reveal();
        if (tryToAdd(filter, item) !== 'refused') return true;
        expect(Buffer.compare(filter.reveal(), before)).toBe(0);
        return false;
      });
      expect([filter.count, ones(filter.deleteMany(stored))]).toEqual([
        stored.length,
        stored.length,
      ]);
      expect([ones(filter.reveal()), filter.isFull, filter.add('new')]).toEqual([0, false, true]);
    }
  });

  it('refuses a ninth copy by name, singly and in batches, and serves other items on', async () => {
    const filter = bounded();
    filter.addMany(Array(8).fill('hot'));
    const before = sha256(filter.reveal());
    const refusal = {
      code: 'ERR_FILTER_FULL',
      message: expect.stringContaining('copies of this item'),
    };
    expect(thrown(() => filter.add('hot'))).toMatchObject(refusal);
    expect(thrown(() => filter.addMany(Array(20).fill('hot')))).toMatchObject({
      ...refusal,
      processed: 0,
    });
    expect(sha256(filter.reveal())).toBe(before);
    const stopped = await rejected(filter.addManyAsync([...names(900), 'hot', 'later']));
    expect(stopped).toMatchObject({ ...refusal, processed: 900 });
    expect([filter.isFull, filter.count, filter.adds]).toEqual([false, 908, 911]);
    expect([filter.delete('hot'), filter.add('hot')]).toEqual([true, false]);
  });

  it('is full at its capacity with a budget, until something is deleted', () => {
    const filter = bounded({ capacity: 50 });
    expect(thrown(() => filter.addMany(names(60)))).toMatchObject({
      processed: 50,
      message: expect.stringContaining('Delete some'),
    });
    expect([filter.isFull, filter.delete('item-0'), filter.isFull, filter.add('new')]).toEqual([
      true,
      true,
      false,
      true,
    ]);
  });

  it('serves exactly both budgets, with refused adds counted, across clones and saves', async () => {
    const filter = DeletableFilter.from(names(30), {
      ...sized,
      capacity: 40,
      maxOperations: 100,
      maxAdds: 25,
    });
    expect([filter.operations, filter.adds]).toEqual([0, 0]);
    for (const item of names(12, 'new')) tryToAdd(filter, item);
    filter.deleteMany(names(30));
    const saved = filter.serialize();
    expect(kf.readHeader(saved)).toMatchObject({
      kind: 'deletable',
      adds: 12,
      maxAdds: 25,
      operations: 42,
    });
    for (const each of [filter.clone(), kf.deserializeFilter(saved, { key, engine }), filter]) {
      const spent = (what) => ({
        code: 'ERR_BUDGET_EXCEEDED',
        message: expect.stringContaining(what),
      });
      expect(await rejected(each.addManyAsync(names(20)))).toMatchObject({
        ...spent('25 adds'),
        processed: 13,
      });
      expect(thrown(() => each.add('one more'))).toMatchObject(spent('25 adds'));
      expect([each.has('item-12'), each.delete('item-12')]).toEqual([true, true]);
      expect(thrown(() => each.deleteMany(names(60)))).toMatchObject({
        ...spent('100 operations'),
        processed: 43,
      });
      expect(thrown(() => each.delete('new-0'))).toMatchObject(spent('100 operations'));
      expect(each.guarantee().anyWrongAnswer).toBeLessThanOrEqual(1e-9);
    }
  });

  it('with onBudgetExceeded, calls it once and serves on under a weaker figure', () => {
    const events = [];
    const filter = bounded({
      capacity: 10,
      maxOperations: 20,
      maxAdds: 0,
      onBudgetExceeded: (event) => events.push(event),
    });
    for (const item of names(100))
      expect([filter.add(item), filter.delete(item)]).toEqual([true, true]);
    expect(events).toEqual([{ maxOperations: 20, maxAdds: 0 }]);
    expect(filter.guarantee().anyWrongAnswer).toBeGreaterThan(1e-9);
  });

  it('saves the moment of the call while deletes and adds go on', async () => {
    for (const falsePositiveRate of [1e-3, 1e-9]) {
      const filter = trusted({ capacity: 1e6, falsePositiveRate, name: 'rows' });
      filter.addMany(numbered(20_000));
      const expected = sha256(filter.serialize());
      const streams = [filter.toStream()];
      filter.deleteMany(numbered(15_000));
      const later = sha256(filter.serialize());
      streams.push(filter.toStream());
      await Promise.all([
        filter.addManyAsync(numbered(9000, 1)),
        filter.deleteManyAsync(numbered(9000, 1)),
      ]);
      const saved = await Promise.all(streams.map(buffer));
      expect(saved.map(sha256)).toEqual([expected, later]);
      expect(DeletableFilter.deserialize(saved[1], { key, name: 'rows' }).count).toBe(5000);
    }
  });

  it('refuses any changed byte, and signed counters that contradict each other', () => {
    const filter = DeletableFilter.from(['a'], {
      ...sized,
      capacity: 3,
      maxOperations: 9,
      maxAdds: 5,
    });
    filter.add('b');
    const saved = filter.serialize();
    const codeOf = (bytes) =>
      thrown(() => DeletableFilter.deserialize(bytes, { key, engine })).code;
    for (let at = 10; at < saved.length; at++) {
      expect(codeOf(saved.map((byte, i) => (i === at ? byte ^ 1 : byte)))).toBe(
        'ERR_CORRUPT_FILTER',
      );
    }
    expect(
      DeletableFilter.deserialize(
        resign(saved, () => {}),
        { key },
      ).count,
    ).toBe(2);
    for (const [at, value] of [
      [field(1), 0],
      [field(6), 10],
      [field(7), 0],
      [field(7), 2],
      [56, 0],
      [8, 1],
    ]) {
      expect(codeOf(resign(saved, (bytes) => bytes.fill(value, at, at + 1))), `${at}`).toBe(
        'ERR_CORRUPT_FILTER',
      );
    }
  });

  describe('against a Map of counts', () => {
    const SHAPES = [
      { buckets: 8, slots: 4, tagBits: 4, maxKicks: 500 },
      { buckets: 7, slots: 2, tagBits: 5, maxKicks: 3 },
      { buckets: 3, slots: 8, tagBits: 4, maxKicks: 20 },
      { buckets: 29, slots: 1, tagBits: 4, maxKicks: 9 },
    ];
    const universe = names(90);

    /** Returns how often an answer was wrong about the item itself, and how many adds were refused. */
    function play(filter, classOf, mayDelete) {
      const random = new Random(JSON.stringify(filter.params));
      const [items, classes] = [new Map(), new Map()];
      const tally = { wrong: 0, refused: 0, surprises: 0 };
      const change = (item, by) => {
        items.set(item, Math.max(0, (items.get(item) ?? 0) + by));
        classes.set(classOf(item), (classes.get(classOf(item)) ?? 0) + by);
      };
      for (let step = 0; step < 4000; step++) {
        const item = universe[random.below(universe.length)];
        const [isHeld, looksHeld] = [items.get(item) > 0, classes.get(classOf(item)) > 0];
        const verb = random.below(5);
        let answer;
        if (verb === 0) {
          const added = tryToAdd(filter, item);
          if (added === 'refused') tally.refused++;
          else change(item, 1);
          answer = added === 'refused' ? filter.has(item) : !added;
        } else if (verb > 2 && mayDelete(isHeld)) {
          answer = filter.delete(item);
          if (answer) change(item, -1);
        } else {
          answer = filter.has(item);
        }
        tally.surprises += answer !== looksHeld || filter.count !== ones([...classes.values()]);
        tally.wrong += answer !== isHeld;
        tally.lost ||= isHeld && !answer;
      }
      return tally;
    }

    it.each(SHAPES)(
      'never loses an item to trusted deletes, at $buckets × $slots × $tagBits bits',
      (shape) => {
        const classes = new Map(
          universe.map((item) => [item, deletableTable(SECRET, base.salt, shape).classOf(item)]),
        );
        const classOf = (item) => classes.get(item);
        const honest = play(raw(shape), classOf, (isHeld) => isHeld);
        expect(honest).toMatchObject({ surprises: 0, lost: false });
        expect(Math.min(honest.wrong, honest.refused)).toBeGreaterThan(10);
        // Other deletes confuse just the items that share a tag and buckets, and do lose some.
        expect(play(raw(shape), classOf, () => true)).toMatchObject({ surprises: 0, lost: true });
      },
    );

    it('is exact with maxOperations, whatever is deleted', () => {
      const tally = play(
        bounded({ capacity: 30 }),
        (item) => item,
        () => true,
      );
      expect(tally).toMatchObject({ wrong: 0, surprises: 0 });
      expect(tally.refused).toBeGreaterThan(10);
    });
  });
});

it('refuses a further copy without a walk', () => {
  const filter = DeletableFilter.create({
    key,
    engine: 'js',
    salt: saltOf(0),
    buckets: 99,
    tagBits: 20,
    trustedDeletes: true,
  });
  filter.addMany(Array(8).fill('hot'));
  // A walk draws on the PRF, which on this engine is node:crypto.
  const update = vi.spyOn(
    Object.getPrototypeOf(createCipheriv('aes-128-ecb', Buffer.alloc(16), null)),
    'update',
  );
  onTestFinished(() => update.mockRestore());
  filter.has('hot');
  const forQuery = update.mock.calls.length;
  expect(thrown(() => filter.add('hot')).message).toContain('copies');
  expect([forQuery > 0, update.mock.calls.length]).toEqual([true, 2 * forQuery]);
});

it.each([1, 2, 4, 5, 9, 30, 300])('lasts through a million steps at capacity %i', (capacity) => {
  const result = churn({ capacity, falsePositiveRate: 0.04, trustedDeletes: true }, capacity, 1e6);
  expect(result).toMatchObject({ refused: 0, lost: 0 });
  expect(result.rate).toBeLessThan(0.04);
});

it('lasts through 100 times its capacity, where a fuller table does not', () => {
  const result = churn(
    { capacity: 12_000, falsePositiveRate: 0.01, trustedDeletes: true },
    12_000,
    1.2e6,
  );
  expect(result).toMatchObject({ refused: 0, lost: 0 });
  expect(result.rate).toBeLessThan(0.01);
  expect(
    churn({ buckets: 3060, tagBits: 10, trustedDeletes: true }, 12_000, 5000).refused,
  ).toBeGreaterThan(0);
});
