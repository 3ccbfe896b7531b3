// The package as users get it, in empty folders outside the checkout.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after } from 'node:test';
import { run, SMOKE, smoke } from './support.mjs';

export const node = process.execPath;
export const outside = fs.mkdtempSync(join(tmpdir(), 'keyed-filters-'));
after(() => fs.rmSync(outside, { recursive: true }));

// Without `prepare`, which would rewrite dist under the checks that run beside this one.
run([node, 'scripts/prepack.mjs']);
export const [packed] = JSON.parse(
  run(['npm', 'pack', '--json', '--ignore-scripts', '--pack-destination', outside]).stdout,
);
export const tarball = join(outside, packed.filename);

/** A PATH with no compiler, make or Python. */
export const bare = { PATH: join(outside, 'bin') };
fs.mkdirSync(bare.PATH);
for (const name of ['node', 'npm', 'sh']) {
  fs.symlinkSync(run(['sh', '-c', `command -v ${name}`]).stdout.trim(), join(bare.PATH, name));
}

export function install(command, env) {
  const cwd = fs.mkdtempSync(join(outside, 'app '));
  fs.writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
  fs.copyFileSync(SMOKE, join(cwd, 'smoke.cjs'));
  run(command, { cwd, env });
  return cwd;
}

export function assertNative(command, cwd) {
  const { engine, stderr } = smoke(command, { cwd });
  assert.deepEqual([engine, stderr], ['native', '']);
}

/** A tarball whose files `change` has altered. */
export function altered(change) {
  const cwd = fs.mkdtempSync(join(outside, 'altered-'));
  run(['tar', 'xzf', tarball], { cwd });
  change(join(cwd, 'package'));
  run(['tar', 'czf', 'altered.tgz', 'package'], { cwd });
  return join(cwd, 'altered.tgz');
}

export const withoutPrebuilds = () =>
  altered((folder) => fs.rmSync(join(folder, 'prebuilds'), { recursive: true }));
