// A user's program. It prints what it ran on.
const assert = require('node:assert');
const { BloomFilter, CuckooFilter, FilterKey, engineInfo } = require('keyed-filters');

async function main() {
  const key = FilterKey.generate();
  const items = Array.from({ length: 300 }, (_, i) => `é-${i}`);
  for (const Filter of [BloomFilter, CuckooFilter]) {
    const filter = Filter.from(items, { key, falsePositiveRate: 1e-12 });
    const loaded = Filter.deserialize(filter.serialize(), { key, engine: 'js' });
    assert(items.every((item) => filter.has(item) && loaded.has(item)) && !filter.has('other'));
    assert.strictEqual((await filter.hasManyAsync(items)).includes(0), false);
  }
  console.log(JSON.stringify(engineInfo()));
}

main();
