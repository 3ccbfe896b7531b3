// Installs and builds whatever is missing or out of date. It uses only Node's own modules, since
// in a fresh clone it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

/** @type {(path: string) => number} */
function changedAt(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => changedAt(join(path, name))));
}

/** @type {(output: string, inputs: string[]) => boolean} */
function isStale(output, inputs) {
  return changedAt(output) < Math.max(...inputs.map(changedAt));
}

/** @type {(command: string) => void} */
function run(command) {
  console.error(`> ${command}`);
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

if (isStale('node_modules/.package-lock.json', ['package-lock.json'])) {
  run('npm ci --ignore-scripts --include=dev');
}
if (isStale('dist/index.js', ['lib', 'tsconfig.json'])) {
  rmSync('dist', { recursive: true, force: true });
  run('npx --no -- tsc -p .');
}
if (isStale('build/Release/keyed_filters.node', ['native', 'binding.gyp'])) {
  run('npx --no -- node-gyp rebuild --jobs max --loglevel warn');
}
