// An HTTP service that accepts each nonce once, and still knows them after a restart.
//
//   export KEYED_FILTERS_KEY=$(openssl rand -hex 32)
//   node examples/replay-guard.mjs nonces.kf 8080                 # one process and a file
//   node examples/replay-guard.mjs redis://127.0.0.1:6379 8080    # several processes and Redis
//   curl -i -H 'x-nonce: abc' http://127.0.0.1:8080/              # 204, then 409
//
// A real service also signs a timestamp with each nonce and refuses those older than the window.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { FilterKey, RotatingFilter } from 'keyed-filters';
import { RedisRotatingFilter } from 'keyed-filters/redis';

const WORKERS = 2;
const [place, port = '0'] = process.argv.slice(2);
const key = FilterKey.fromString(process.env.KEYED_FILTERS_KEY);
const window = { capacity: 1e6, falsePositiveRate: 1e-9, maxAgeMs: 5 * 60_000, maxItemBytes: 128 };

/** @type {(seen: RotatingFilter | RedisRotatingFilter, nonce: unknown) => Promise<number>} */
async function statusFor(seen, nonce) {
  try {
    return (await seen.add(nonce)) ? 204 : 409;
  } catch (error) {
    // If the filter is full or out of reach, nobody knows whether this is a replay.
    return ['ERR_INVALID_ARG_TYPE', 'ERR_ITEM_TOO_LARGE'].includes(error.code) ? 400 : 503;
  }
}

/** @type {(seen: RotatingFilter | RedisRotatingFilter) => import('node:http').Server} */
function serve(seen) {
  return createServer(async (request, response) => {
    response.writeHead(await statusFor(seen, request.headers['x-nonce'])).end();
  }).listen(Number(port), '127.0.0.1');
}

/** @type {(stop: () => void) => void} */
function onStop(stop) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, stop);
}

/** @type {() => Promise<void>} */
async function withFile() {
  const seen = await RotatingFilter.load(place, { key }).catch((error) => {
    // Only a missing file means a first start. Starting afresh on any other error would let replays in.
    if (error.code !== 'ENOENT') throw error;
    return RotatingFilter.create({ key, ...window });
  });
  const server = serve(seen);
  // A crash forgets the nonces since the last save. Where that is too much, await a save before
  // answering, or refuse requests that were signed before the process started.
  setInterval(() => seen.save(place).catch(console.error), 10_000).unref();
  onStop(() => server.close(() => seen.save(place)));
  await once(server, 'listening');
  console.log(`http://127.0.0.1:${server.address().port}/`);
}

/** @type {() => Promise<void>} */
async function withRedis() {
  if (cluster.isPrimary) {
    const workers = Array.from({ length: WORKERS }, () => cluster.fork());
    onStop(() => cluster.disconnect());
    const [[address]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
    console.log(`http://127.0.0.1:${address.port}/`);
    return;
  }
  const { Redis } = await import('ioredis');
  const client = new Redis(place);
  const seen = await RedisRotatingFilter.create({ client, name: 'nonces', key, ...window });
  serve(seen).on('close', () => client.disconnect());
}

await (/^rediss?:/.test(place) ? withRedis() : withFile());
