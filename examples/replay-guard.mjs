// An HTTP service that accepts each nonce once, and still knows them after a crash or a power cut.
//
//   export KEYED_FILTERS_KEY=$(openssl rand -hex 32)
//   node examples/replay-guard.mjs nonces.kf 8080                 # one process and a file
//   node examples/replay-guard.mjs redis://127.0.0.1:6379 8080    # several processes and Redis
//   curl -i -H 'x-nonce: abc' http://127.0.0.1:8080/              # 204, then 409
//
// With SIGNING_SECRET set, a request also needs x-timestamp, in milliseconds, and x-signature, the
// HMAC-SHA-256 of "timestamp.nonce" in hex. Leave it unset only behind a gateway that checks both.
import cluster from 'node:cluster';
import { createHmac, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { FilterKey, RotatingFilter } from 'keyed-filters';
import { RedisRotatingFilter } from 'keyed-filters/redis';

const WORKERS = 2;
const TOLERANCE_MS = 5 * 60_000;
const [place, port = '0'] = process.argv.slice(2);
const secret = process.env.SIGNING_SECRET;
const options = {
  key: FilterKey.fromString(process.env.KEYED_FILTERS_KEY),
  name: 'nonces',
  capacity: 1e6, // the most requests within maxAgeMs
  falsePositiveRate: 1e-9,
  // A request that is dated 5 minutes ahead stays valid until it is 5 minutes old.
  maxAgeMs: 2 * TOLERANCE_MS,
  maxItemBytes: 128,
};

/** @type {(headers: import('node:http').IncomingHttpHeaders) => boolean} */
function isGenuine({ 'x-timestamp': timestamp, 'x-nonce': nonce, 'x-signature': signature = '' }) {
  const expected = createHmac('sha256', secret).update(`${timestamp}.${nonce}`).digest();
  const given = Buffer.from(signature, 'hex');
  const isFresh = Math.abs(Date.now() - Number(timestamp)) < TOLERANCE_MS;
  return isFresh && given.length === expected.length && timingSafeEqual(given, expected);
}

/** `claim` resolves to whether a nonce is new, once it is stored for good. @type {(claim: (nonce: string) => Promise<boolean>) => import('node:http').Server} */
function serve(claim) {
  /** @type {(headers: import('node:http').IncomingHttpHeaders) => Promise<number>} */
  async function statusFor(headers) {
    // The signature comes first, or anybody could fill the filter.
    if (secret !== undefined && !isGenuine(headers)) return 401;
    try {
      return (await claim(headers['x-nonce'])) ? 204 : 409;
    } catch (error) {
      if (['ERR_INVALID_ARG_TYPE', 'ERR_ITEM_TOO_LARGE'].includes(error.code)) return 400;
      // The filter or the disk is full, or Redis is out of reach. Nobody knows whether this is a replay.
      console.error(error.message);
      return 503;
    }
  }
  return createServer(async (request, response) => {
    response.writeHead(await statusFor(request.headers)).end();
  }).listen(Number(port), '127.0.0.1');
}

/** @type {(stop: () => void) => void} */
function onStop(stop) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, stop);
}

/** @type {() => Promise<void>} */
async function withFile() {
  const seen = await RotatingFilter.open(place, options);
  const server = serve(async (nonce) => {
    if (!seen.add(nonce)) return false; // from here on, the nonce survives a crash
    await seen.flush(); // and from here on, a power cut
    return true;
  });
  onStop(() => server.close(() => seen.close()));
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
  const seen = await RedisRotatingFilter.create({ client, ...options });
  // This add returns a promise, which is truthy. Tested without await, it lets every replay through.
  serve(async (nonce) => await seen.add(nonce)).on('close', () => client.disconnect());
}

await (/^rediss?:/.test(place) ? withRedis() : withFile());
