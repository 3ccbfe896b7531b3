import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { root, SECRET } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';

const node = (...args) => execFileSync(process.execPath, args, { cwd: root, encoding: 'utf8' });

it.each([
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

it.runIf(process.platform !== 'win32')(
  'the replay guard refuses a replay after a restart',
  async () => {
    const path = join(temporaryFolder(), 'nonces.kf');
    async function serve(nonces) {
      const env = { ...process.env, KEYED_FILTERS_KEY: SECRET.toString('hex') };
      const child = spawn(process.execPath, ['examples/replay-guard.mjs', path], {
        cwd: root,
        env,
      });
      onTestFinished(() => child.kill('SIGKILL'));
      const url = `${await once(child.stdout, 'data')}`.trim();
      const statuses = [];
      for (const nonce of nonces) {
        statuses.push((await fetch(url, { headers: nonce ? { 'x-nonce': nonce } : {} })).status);
      }
      child.kill('SIGTERM');
      expect(await once(child, 'exit')).toEqual([0, null]);
      return statuses;
    }
    expect(await serve(['a', 'b', 'a', undefined])).toEqual([204, 204, 409, 400]);
    expect(await serve(['a', 'c', 'b'])).toEqual([409, 204, 409]);
  },
);
