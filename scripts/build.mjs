// Installs and builds whatever is missing or out of date. It uses only Node's own modules, since
// in a fresh clone it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { isStale, NATIVE_INPUTS, ROOT } from './files.mjs';

process.chdir(ROOT);

/** @type {(title: string, command: string) => void} Prints one line, and the rest on failure. */
function step(title, command) {
  console.error(title);
  const { status, stdout, stderr } = spawnSync(command, { shell: true, maxBuffer: Infinity });
  if (status === 0) return;
  console.error(`${command} failed:\n${stdout}${stderr}`);
  process.exit(status ?? 1);
}

if (isStale('node_modules/.package-lock.json', ['package-lock.json'])) {
  step('Installing the dependencies', 'npm ci --ignore-scripts --include=dev');
}
if (isStale('dist/index.js', ['lib', 'tsconfig.json', 'rolldown.config.mjs'])) {
  rmSync('dist', { recursive: true, force: true });
  step('Compiling the TypeScript', 'npm run --silent prepare');
}
if (isStale('build/Release/keyed_filters.node', NATIVE_INPUTS)) {
  step('Compiling the addon', 'npx --no -- node-gyp rebuild --jobs max --loglevel warn');
}
