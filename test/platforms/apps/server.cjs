// What differs most between systems: threads, unloading, C++ exceptions, and files.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const fs = require('node:fs');
const { dirname } = require('node:path');
const { isMainThread, Worker, workerData } = require('node:worker_threads');

const options = { capacity: 40_000, falsePositiveRate: 1e-12 };
const itemsOf = (id) => Array.from({ length: 5000 }, (_, i) => `${id}-${i}`);

async function inWorker(data) {
  assert.deepEqual(await once(new Worker(__filename, { workerData: data }), 'exit'), [0]);
}

async function work({ id, handle }) {
  const { BloomFilter, FilterKey } = require('keyed-filters');
  const filter = handle
    ? BloomFilter.attach(handle)
    : BloomFilter.create({ ...options, key: FilterKey.generate(), engine: 'native' });
  await filter.addManyAsync(itemsOf(id));
  for (const item of itemsOf(id)) assert(filter.has(item));
}

async function main() {
  // Before this thread holds the addon, so that the system may unload it each time.
  for (const id of [1, 2]) await inWorker({ id });

  const { BloomFilter, FilterKey, StaticFilter, loadFilter, engineInfo } = require('keyed-filters');
  const key = FilterKey.generate();
  const filter = BloomFilter.create({ ...options, key });
  await Promise.all([1, 2, 3, 4].map((id) => inWorker({ id, handle: filter.share() })));
  assert.equal(filter.count, 20_000);

  const folder = dirname(require.resolve('keyed-filters/package.json'));
  const addon = require('node-gyp-build')(folder);
  assert.throws(() => addon.openPrf({}, 0, 'no bytes'), { code: 'ERR_INVALID_ARG_TYPE' });
  assert.throws(() => BloomFilter.create({ key, bits: 2 ** 43, hashes: 1, maxBytes: 2 ** 50 }), {
    code: 'ERR_MEMORY_ALLOCATION_FAILED',
  });

  const spilling = { key, falsePositiveRate: 1e-9, maxBuildBytes: 1000, tempDir: '.' };
  const before = fs.readdirSync('.');
  assert((await StaticFilter.fromAsync(itemsOf(1), spilling)).has('1-4999'));
  assert.deepEqual(fs.readdirSync('.'), before);

  await filter.save('seen.kf');
  for (let round = 0; round < 30; round++) {
    filter.add(round);
    const reader = fs.openSync('seen.kf', 'r');
    setTimeout(() => fs.closeSync(reader), 30);
    await filter.save('seen.kf');
    assert.equal((await loadFilter('seen.kf', { key })).count, filter.count);
  }
  filter.close();
  console.log(JSON.stringify(engineInfo()));
}

if (isMainThread) main();
else work(workerData);
