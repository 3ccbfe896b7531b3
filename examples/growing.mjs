// Dedupe a crawl whose size nobody knows.
import { FilterKey, ScalableBloomFilter } from 'keyed-filters';

const key = FilterKey.generate();
const visited = ScalableBloomFilter.create({ key, initialCapacity: 1000, falsePositiveRate: 1e-9 });

let fetched = 0;
for (let link = 0; link < 300_000; link++) {
  if (visited.add(`https://example.com/page/${link % 100_000}`)) fetched++;
}
console.log(`fetched ${fetched} pages; ${visited.layers} layers, ${visited.byteLength} bytes`);
