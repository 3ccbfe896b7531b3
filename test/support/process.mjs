import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root, SECRET } from './library.mjs';

/** The start of every script that runs in another process or thread. */
const PRELUDE = `
  const kf = require(${JSON.stringify(join(root, 'dist'))});
  const { BloomFilter, CuckooFilter, DeletableFilter, StaticFilter } = kf;
  const key = kf.FilterKey.fromString('${SECRET.toString('hex')}');
`;

export const scriptOf = (body) => `${PRELUDE}(async () => { ${body} })()`;

/** Runs `body` in a new process, under `ulimit` if given. A crash fails the test, not the run. */
export function inChild(body, { flags = [], env = {}, ulimit } = {}) {
  const script = `${scriptOf(body)}.then((value) => console.log(JSON.stringify(value ?? null)))`;
  const node = [process.execPath, ...flags, '-e', script];
  const [command, ...args] = ulimit
    ? ['sh', '-c', `ulimit ${ulimit}; exec "$@"`, '-', ...node]
    : node;
  const child = spawnSync(command, args, { encoding: 'utf8', env: { ...process.env, ...env } });
  if (child.status !== 0) throw new Error(`Exit ${child.status ?? child.signal}: ${child.stderr}`);
  return { value: JSON.parse(child.stdout), stderr: child.stderr };
}

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'keyed-filters-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
