// An HTTP service that accepts each nonce once, and still knows them after a restart.
//
//   export KEYED_FILTERS_KEY=$(openssl rand -hex 32)
//   node examples/replay-guard.mjs nonces.kf 8080
//   curl -i -H 'x-nonce: abc' http://127.0.0.1:8080/     # 204, then 409
//
// A real service also signs a timestamp with each nonce and refuses those older than the window.
import { createServer } from 'node:http';
import { FilterKey, RotatingFilter } from 'keyed-filters';

const [path, port = '0'] = process.argv.slice(2);
const key = FilterKey.fromString(process.env.KEYED_FILTERS_KEY);

const seen = await RotatingFilter.load(path, { key }).catch((error) => {
  // Only a missing file means a first start. Starting afresh on any other error would let replays in.
  if (error.code !== 'ENOENT') throw error;
  const window = { capacity: 1e6, maxAgeMs: 5 * 60_000, maxItemBytes: 128 };
  return RotatingFilter.create({ key, falsePositiveRate: 1e-9, ...window });
});

/** @type {(nonce: unknown) => number} */
function statusFor(nonce) {
  try {
    return seen.add(nonce) ? 204 : 409;
  } catch (error) {
    return error.code === 'ERR_FILTER_FULL' ? 503 : 400;
  }
}

const server = createServer((request, response) => {
  response.writeHead(statusFor(request.headers['x-nonce'])).end();
});
server.listen(Number(port), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}/`);
});

// A crash forgets the nonces since the last save. Where that is too much, await a save before
// answering, or refuse requests that were signed before the process started.
setInterval(() => seen.save(path).catch(console.error), 10_000).unref();
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => server.close(() => seen.save(path)));
}
