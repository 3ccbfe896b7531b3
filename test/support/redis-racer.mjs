// A process that adds the items that its parent sends, and answers null where a call failed.
import { key, require } from './library.mjs';

const [library, ...urls] = process.argv.slice(2);
const { RedisRotatingFilter } = require('keyed-filters/redis');
const client =
  library === 'ioredis'
    ? new (require('ioredis').Cluster)(urls)
    : require('redis').createCluster({ rootNodes: urls.map((url) => ({ url })) });
client.on('error', () => {});
if (library !== 'ioredis') await client.connect();

const filter = await RedisRotatingFilter.open({ client, name: 'nonces', key, timeoutMs: 1000 });
process.on('message', async (items) => {
  process.send(await Promise.all(items.map((item) => filter.add(item).catch(() => null))));
});
process.on('disconnect', () => process.exit());
process.send('ready');
