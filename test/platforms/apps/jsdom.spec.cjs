/** @jest-environment jsdom */
const { pathToFileURL } = require('node:url');
const { BloomFilter, FilterKey } = require('keyed-filters');

test('runs on the engine expected', async () => {
  expect(typeof document).toBe('object');
  expect((await require('./job.cjs')()).engine).toBe(process.env.ENGINE);
});

test("takes both Node's URL and jsdom's", async () => {
  const key = FilterKey.generate();
  const url = pathToFileURL('jsdom.kf');
  await BloomFilter.from(['a'], { key, falsePositiveRate: 1e-9 }).save(url);
  expect((await BloomFilter.load(new URL(url.href), { key })).has('a')).toBe(true);
});
