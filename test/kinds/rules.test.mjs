// The consistency rules that the paper's theorems assume, as properties.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import * as any from '../support/arbitraries.mjs';
import { ENGINES, key, kf, names, ones } from '../support/library.mjs';

function tryAdd(filter, item) {
  try {
    return filter.add(item);
  } catch (error) {
    if (error.code !== 'ERR_FILTER_FULL') throw error;
    return 'full';
  }
}

describe.each(ENGINES)('on %s', (engine) => {
  function forAllFilters(check) {
    const property = fc.property(
      any.shape,
      any.salt,
      any.items(120),
      ([name, shape], salt, items) => {
        const onBudgetExceeded = shape.maxOperations && (() => {});
        check(() => kf[name].create({ ...shape, key, salt, engine, onBudgetExceeded }), items);
      },
    );
    fc.assert(property, { seed: 2, numRuns: 60 });
  }

  it('element permanence: what tested positive once, even falsely, always does', () => {
    forAllFilters((create, items) => {
      const filter = create();
      const watched = [...items, ...names(30)];
      let before = filter.hasMany(watched);
      for (const [i, item] of items.entries()) {
        const accepted = tryAdd(filter, item) !== 'full';
        const after = filter.hasMany(watched);
        expect(after[i]).toBe(accepted ? 1 : 0);
        expect(before.every((was, at) => was <= after[at])).toBe(true);
        before = after;
      }
    });
  });

  it('reinsertion invariance: adding a present item changes nothing', () => {
    forAllFilters((create, items) => {
      const filter = create();
      for (const item of items) tryAdd(filter, item);
      const before = [filter.reveal(), filter.count];
      const present = [...items, ...names(200)].filter((item) => filter.has(item));
      expect(ones(filter.addMany(present))).toBe(0);
      expect([filter.reveal(), filter.count]).toEqual(before);
    });
  });

  it('permanent disabling: once full, every absent item is refused and nothing changes', () => {
    let filled = 0;
    forAllFilters((create, items) => {
      const filter = create();
      for (const item of names(500)) if (tryAdd(filter, item) === 'full') break;
      if (!filter.isFull) return;
      filled++;
      const table = filter.reveal();
      for (const item of items)
        expect(tryAdd(filter, item)).toBe(filter.has(item) ? false : 'full');
      expect(filter.reveal()).toEqual(table);
    });
    expect(filled).toBeGreaterThan(20);
  });

  it('a batch equals the loop, with repeats inside it and a stop part-way', () => {
    let stopped = 0;
    forAllFilters((create, distinct) => {
      const items = distinct.flatMap((item, i) => (i % 3 ? [item] : [item, distinct[i >> 1]]));
      const [looped, batched] = [create(), create()];
      const expected = [];
      for (const item of items) {
        const answer = tryAdd(looped, item);
        if (answer === 'full') break;
        expected.push(Number(answer));
      }
      let results;
      try {
        results = batched.addMany(items);
      } catch (error) {
        expect(error).toMatchObject({ code: 'ERR_FILTER_FULL', processed: expected.length });
        results = error.results;
        stopped++;
      }
      expect([...results]).toEqual(expected);
      expect(batched.serialize()).toEqual(looped.serialize());
      expect([...batched.hasMany(items)]).toEqual(items.map((item) => Number(looped.has(item))));
    });
    expect(stopped).toBeGreaterThan(5);
  });
});
