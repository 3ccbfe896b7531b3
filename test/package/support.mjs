import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const SMOKE = join(root, 'test/package/smoke.cjs');
export const tool = (path) => join(root, 'test/package/tools/node_modules', path);

/** As in a user's shell: without what `npm run` adds, which points back into this checkout. */
const userEnvironment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_|NODE_TEST|INIT_CWD|KEYED_FILTERS)/.test(name),
  ),
);
userEnvironment.PATH = process.env.PATH.split(':')
  .filter((path) => !/node_modules/.test(path))
  .join(':');

export function run([command, ...args], { cwd = root, env = {} } = {}) {
  const child = spawnSync(command, args, {
    cwd,
    env: { ...userEnvironment, ...env },
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
  assert.equal(
    child.status,
    0,
    `${command} ${args.join(' ')}\n${child.error ?? ''}${child.stdout}${child.stderr}`,
  );
  return child;
}

export function smoke(command, options) {
  const { stdout, stderr } = run(command, options);
  return { ...JSON.parse(stdout), stderr };
}
