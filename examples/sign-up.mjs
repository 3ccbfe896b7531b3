// A sign-up service in several processes, which refuses disposable domains and breached passwords.
// The processes share one copy of each list, and take a new one as soon as it is built.
//
//   export KEYED_FILTERS_KEY=$(openssl rand -hex 32)
//   npx keyed-filters build domains.txt --domain --kind static --rate 1e-9 --name domains --out lists/domains.kf
//   npx keyed-filters build pwned.txt --format pwned --kind static --rate 1e-6 --name passwords --out lists/passwords.kf
//   node examples/sign-up.mjs lists 8080
//   curl -i -d '{"email":"a@b.example","password":"correct horse"}' http://127.0.0.1:8080/
//
// KEYED_FILTERS_KEY_FILE may name a file of keys in place of that, one on each line. To change the
// key, add the new one and send SIGHUP, rebuild the lists under it, then remove the old and send SIGHUP.
import cluster from 'node:cluster';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { FilterKey, watchFilter } from 'keyed-filters';
import { hasDomain } from 'keyed-filters/lists';

const WORKERS = 2;
const MAX_BODY_BYTES = 4096;
const [folder, port = '0'] = process.argv.slice(2);

/** @type {() => Promise<import('keyed-filters').WatchedFilter[]>} */
async function watchLists() {
  const { KEYED_FILTERS_KEY_FILE: file, KEYED_FILTERS_KEY: single } = process.env;
  const texts = file ? readFileSync(file, 'utf8').trim().split('\n') : [single];
  const [key, ...previousKeys] = texts.map((text) => FilterKey.fromString(text));
  const lists = [];
  try {
    for (const name of ['domains', 'passwords']) {
      const list = await watchFilter(join(folder, `${name}.kf`), {
        key,
        previousKeys,
        name, // so that one list cannot stand in for the other
        mapped: true,
        accept: (next, current) => next.count >= 0.8 * current.count,
        onError: (error) => console.error(`Still on the old list. ${error.message}`),
      });
      lists.push(list);
    }
    return lists;
  } catch (error) {
    for (const list of lists) list.close();
    throw error;
  }
}

/** @type {() => Promise<void>} */
async function work() {
  let lists = await watchLists();
  process.on('SIGHUP', async () => {
    try {
      const next = await watchLists();
      for (const list of lists) list.close();
      lists = next;
      console.error(`Worker ${cluster.worker.id} has read the keys.`);
    } catch (error) {
      console.error(`Still on the old keys. ${error.message}`);
    }
  });

  /** @type {(request: import('node:http').IncomingMessage) => Promise<[number, string]>} */
  async function answer(request) {
    if (!(request.headers['content-length'] <= MAX_BODY_BYTES)) return [413, 'too long'];
    const { email, password } = Object(await json(request).catch(() => undefined));
    if (typeof email !== 'string' || typeof password !== 'string') return [400, 'malformed'];
    const [domains, passwords] = lists;
    if (hasDomain(domains, email)) return [422, 'disposable domain'];
    if (passwords.has(createHash('sha1').update(password).digest()))
      return [422, 'breached password'];
    return [201, 'welcome']; // create the account here
  }
  createServer(async (request, response) => {
    const [status, text] = await answer(request).catch((error) => [503, error.code]);
    response.writeHead(status).end(`${text}\n`);
  }).listen(Number(port), '127.0.0.1');
}

/** @type {() => Promise<void>} */
async function supervise() {
  const listening = new WeakSet();
  cluster.on('listening', (worker) => listening.add(worker));
  cluster.on('exit', (worker) => {
    if (worker.exitedAfterDisconnect) return;
    // One that could not load its lists would only fail again.
    if (listening.has(worker)) cluster.fork();
    else process.exitCode = 1;
  });
  process.on('SIGHUP', () => {
    for (const worker of Object.values(cluster.workers)) worker.process.kill('SIGHUP');
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cluster.disconnect());
  const workers = Array.from({ length: WORKERS }, () => cluster.fork());
  const [[address]] = await Promise.all(workers.map((worker) => once(worker, 'listening')));
  console.log(`http://127.0.0.1:${address.port}/`);
}

await (cluster.isPrimary ? supervise() : work());
