import { spawn, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { key, kf, require, root, SECRET } from './library.mjs';
import { temporaryFolder } from './process.mjs';

export const BIN = join(root, require('./package.json').bin['keyed-filters']);
export const SALT = ['--salt', '00'.repeat(16)];

/** A folder in which to run the command, with the key in the environment. */
export function workspace(files = {}) {
  const cwd = temporaryFolder();
  const path = (name) => join(cwd, name);
  for (const [name, content] of Object.entries(files)) fs.writeFileSync(path(name), content);
  const environment = (env) => ({
    ...process.env,
    KEYED_FILTERS_KEY: SECRET.toString('hex'),
    ...env,
  });
  const argv = (command) => [BIN, ...(Array.isArray(command) ? command : command.split(' '))];

  function run(command, { input, env } = {}) {
    return spawnSync(process.execPath, argv(command), {
      cwd,
      input,
      env: environment(env),
      encoding: 'utf8',
    });
  }
  function json(command, options) {
    const { status, stdout, stderr } = run([...argv(command).slice(1), '--json'], options);
    expect(status, stderr).toBeLessThan(2);
    return JSON.parse(stdout);
  }
  /** Checks that the command fails as all must, and returns its one line. */
  function refusal(command, options) {
    const { status, stderr } = run(command, options);
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^keyed-filters: .*\n$/)]);
    return stderr;
  }
  function start(command) {
    const child = spawn(process.execPath, argv(command), { cwd, env: environment() });
    child.stdin.on('error', () => {});
    onTestFinished(() => child.kill('SIGKILL'));
    return child;
  }
  const read = (name) => fs.readFileSync(path(name));
  const load = (name) => kf.deserializeFilter(read(name), { key });
  return {
    cwd,
    path,
    environment,
    run,
    json,
    refusal,
    start,
    read,
    load,
    list: () => fs.readdirSync(cwd).sort(),
  };
}
