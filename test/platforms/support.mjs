import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { root } from '../package/support.mjs';
import { install, tarball } from '../package/tarball.mjs';

export const platformTool = (path) => join(root, 'test/platforms/tools/node_modules', path);

export const PORTABLE = fs
  .readdirSync(join(root, 'test/portable'))
  .map((name) => `./test/portable/${name}`);

/** A folder with the tarball installed, and the programs of apps/. */
export function app() {
  const cwd = install(['npm', 'install', '--ignore-scripts', tarball]);
  fs.cpSync(join(root, 'test/platforms/apps'), cwd, { recursive: true });
  return cwd;
}

/** Puts test/portable, and the internals that it reaches, inside the installed package. */
export function addPortableTests(cwd) {
  const installed = join(cwd, 'node_modules/keyed-filters');
  for (const name of [
    'test/portable',
    'test/journal',
    'test/storage',
    'test/support',
    'test/fixtures',
    'dist/internal.js',
  ]) {
    fs.cpSync(join(root, name), join(installed, name), { recursive: true });
  }
  for (const name of ['node_modules/fast-check', 'node_modules/pure-rand']) {
    fs.cpSync(join(root, name), join(cwd, name), { recursive: true });
  }
  return installed;
}

/** `command(line)` runs the installed command in `cwd`, and returns what it printed. */
export function assertCommandWorks(command, cwd) {
  fs.writeFileSync(join(cwd, 'list.csv'), 'name\r\nalpha\r\nbêta\r\n');
  fs.writeFileSync(join(cwd, 'more.txt'), 'gamma\r\n');
  fs.writeFileSync(join(cwd, 'asked.txt'), 'bêta\r\ngamma\r\ndelta\r\n');
  command('keygen --out key');
  command('build list.csv --column name --out f.kf --capacity 9 --rate 1e-9 --key-file key');
  command('add f.kf more.txt --key-file key');
  assert.equal(command('query f.kf asked.txt --key-file key'), 'bêta\ngamma\n');
}
