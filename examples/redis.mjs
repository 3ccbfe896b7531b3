// Two servers, one filter.
//
//   export KEYED_FILTERS_KEY=$(openssl rand -hex 32)
//   node examples/redis.mjs redis://127.0.0.1:6379
import { Redis } from 'ioredis';
import { FilterKey } from 'keyed-filters';
import { RedisBloomFilter } from 'keyed-filters/redis';

const url = process.argv[2];
if (!url) throw new Error('Give the URL of a Redis server.');
const [one, two] = [new Redis(url), new Redis(url)];
const shared = {
  name: 'keyed-filters example',
  key: FilterKey.fromString(process.env.KEYED_FILTERS_KEY),
};

const first = await RedisBloomFilter.create({
  ...shared,
  client: one,
  capacity: 1e6,
  falsePositiveRate: 1e-9,
});
const second = await RedisBloomFilter.open({ ...shared, client: two });
// Each add returns a promise, which is truthy. Tested without await, it lets every replay through.
console.log(
  `first server: ${await first.add('nonce')}; second server: ${await second.add('nonce')}`,
);

await RedisBloomFilter.remove({ ...shared, client: one });
await Promise.all([one.quit(), two.quit()]);
