// What an application does with no files and no threads. It resolves to the engine that it ran on.
const kf = require('keyed-filters');
const { readList, hasDomain } = require('keyed-filters/lists');

const { BloomFilter, CuckooFilter, RotatingFilter, ScalableBloomFilter, FilterKey } = kf;

function check(condition, what) {
  if (!condition) throw new Error(`Wrong: ${what}`);
}

async function* bytesOf(text) {
  yield Buffer.from(text);
}

module.exports = async function job() {
  const key = FilterKey.fromString('00112233445566778899aabbccddeeff'.repeat(2));
  const options = { key, capacity: 300, falsePositiveRate: 1e-9 };
  const items = Array.from({ length: 300 }, (_, i) => `${i < 150 ? 'a' : 'é'}-${i}`);
  for (const Filter of [BloomFilter, CuckooFilter, RotatingFilter, ScalableBloomFilter]) {
    const { capacity, ...rest } = options;
    const filter = Filter.create(
      Filter === ScalableBloomFilter ? { ...rest, initialCapacity: 99 } : options,
    );
    filter.addMany(items.slice(0, 150));
    await filter.addManyAsync(items.slice(150));
    const loaded = await kf.filterFromStream(filter.toStream(), { key, engine: 'js' });
    const found = await filter.hasManyAsync(items);
    check(
      items.every((item, i) => found[i] && loaded.has(item)),
      Filter.name,
    );
    check(!filter.has('other'), Filter.name);
  }
  const fixed = await kf.StaticFilter.fromAsync(items, { key, falsePositiveRate: 1e-9 });
  check(items.every((item) => fixed.has(item)) && !fixed.has('other'), 'StaticFilter');
  const rows = kf.DeletableFilter.from(items, { ...options, maxOperations: 1e4 });
  await rows.deleteManyAsync(items.slice(2));
  check(rows.delete(items[1]) && rows.count === 1 && rows.has(items[0]), 'DeletableFilter');
  for (const [format, text] of [
    ['hosts', '0.0.0.0 bücher.example\n'],
    ['json', '["Bücher.example"]'],
  ]) {
    const list = readList(bytesOf(text), { format });
    const blocked = await CuckooFilter.fromAsync(list, { ...options, normalize: ['domain'] });
    check(hasDomain(blocked, 'a.xn--bcher-kva.example'), format);
  }
  return kf.engineInfo();
};
