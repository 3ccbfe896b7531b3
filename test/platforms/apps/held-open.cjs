// Saves onto a file that a reader never closes.
const fs = require('node:fs');
const { BloomFilter, FilterKey, loadFilter } = require('keyed-filters');

async function main() {
  const key = FilterKey.generate();
  const filter = BloomFilter.from(['old'], { key, capacity: 9, falsePositiveRate: 1e-9 });
  fs.mkdirSync('held');
  await filter.save('held/f.kf');
  fs.openSync('held/f.kf', 'r');
  filter.add('new');
  const failure = (signal) => filter.save('held/f.kf', { signal }).catch((error) => error);
  const [aborted, refused] = [await failure(AbortSignal.timeout(200)), await failure()];
  const { count } = await loadFilter('held/f.kf', { key });
  const files = fs.readdirSync('held');
  console.log(JSON.stringify([aborted.code, refused.code, count, files, refused.message]));
}

main();
