import { expect } from 'vitest';
import { names } from './library.mjs';

/** Floods a filter until it refuses, and holds its `fill` to what the docs promise. */
export async function expectFairWarning(filter, step = 1) {
  let [taken, warnedAt] = [0, undefined];
  expect((await filter.stats()).fill).toBe(0);
  try {
    for (; ; taken += step) {
      if ((await filter.stats()).fill > 0.8) warnedAt ??= taken;
      await filter.addMany(names(step, 'flood', taken));
    }
  } catch (error) {
    expect(error.code).toBe('ERR_FILTER_FULL');
    taken += error.processed;
  }
  expect(warnedAt / taken).toBeGreaterThanOrEqual(0.5);
  expect(warnedAt / taken).toBeLessThanOrEqual(0.9);
  const { fill, refusals, operations } = await filter.stats();
  expect([fill >= 0.9, fill <= 1, refusals, operations]).toEqual([true, true, 1, taken + 1]);
}
