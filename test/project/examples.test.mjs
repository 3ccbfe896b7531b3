import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { root, SECRET } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';
import { hasRedis, Server } from '../support/redis.mjs';

const node = (...args) => execFileSync(process.execPath, args, { cwd: root, encoding: 'utf8' });

it.each([
  ['cache-guard', /^found 50000 of 50000 rows; \d\d? wasted reads/],
  ['growing', /^fetched 100000 pages; 7 layers/],
  ['rotating', /^turns: count,count,key; event 1500: true; event 0: false/],
  ['workers', /= 100000\n/],
])('examples/%s.mjs', (name, output) => {
  expect(node(`examples/${name}.mjs`)).toMatch(output);
});

it("the README's example prints what its comments say", () => {
  const [, code] = /```js\n(.*?)```/s.exec(readFileSync(join(root, 'README.md'), 'utf8'));
  const promised = [...code.matchAll(/console\.log.*\/\/ (\w+)/g)].map(([, word]) => word);
  expect(promised.length).toBeGreaterThan(1);
  expect(node('--input-type=module', '-e', code).trim().split('\n')).toEqual(promised);
});

/** Starts the replay guard, asks it on a new connection for each nonce, and stops it. */
async function guard(place, nonces, atOnce = []) {
  const env = { ...process.env, KEYED_FILTERS_KEY: SECRET.toString('hex') };
  const child = spawn(process.execPath, ['examples/replay-guard.mjs', place], { cwd: root, env });
  onTestFinished(() => child.kill('SIGKILL'));
  const url = `${await once(child.stdout, 'data')}`.trim();
  const ask = async (nonce) => {
    const request = get(url, { agent: false, headers: nonce ? { 'x-nonce': nonce } : {} });
    return (await once(request, 'response'))[0].resume().statusCode;
  };
  const statuses = [];
  for (const nonce of nonces) statuses.push(await ask(nonce));
  statuses.push(...(await Promise.all(atOnce.map(ask))).sort());
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
  return statuses;
}

describe.runIf(process.platform !== 'win32')('the replay guard', () => {
  it('refuses a replay after a restart', async () => {
    const path = join(temporaryFolder(), 'nonces.kf');
    expect(await guard(path, ['a', 'b', 'a', undefined])).toEqual([204, 204, 409, 400]);
    expect(await guard(path, ['a', 'c', 'b'])).toEqual([409, 204, 409]);
  });

  it.runIf(hasRedis)('does so in several processes on Redis', async () => {
    const server = await Server.start();
    onTestFinished(() => server.dispose());
    expect(await guard(server.url, ['a', 'a', 'b', undefined])).toEqual([204, 409, 204, 400]);
    expect(await guard(server.url, ['b'], Array(6).fill('c'))).toEqual([
      409,
      204,
      ...Array(5).fill(409),
    ]);
  });
});
