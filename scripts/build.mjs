// Installs and builds whatever is missing or out of date. It uses only Node's own modules, since
// in a fresh clone it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { isStale, NATIVE_INPUTS, ROOT } from './files.mjs';

process.chdir(ROOT);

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
if (isStale('build/Release/keyed_filters.node', NATIVE_INPUTS)) {
  run('npx --no -- node-gyp rebuild --jobs max --loglevel warn');
}
