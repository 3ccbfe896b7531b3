// Finding the compiler that a target names.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../files.mjs';

/**
 * @typedef {object} Compiler
 * @property {string[]} command
 * @property {string} version
 */

const ZIG_VERSION = '0.15.2';
const ZIG_FOLDER = join(ROOT, `build-zig-${ZIG_VERSION}`);

/** @type {(command: string[]) => string | undefined} */
function firstLine([program, ...args]) {
  const child = spawnSync(program, args, { encoding: 'utf8' });
  return child.status === 0 ? child.stdout.split('\n')[0].trim() : undefined;
}

/** @type {(program: string) => Compiler | undefined} */
function zigAt(program) {
  const version = firstLine([program, 'version']);
  return version ? { command: [program, 'c++'], version: `zig ${version}` } : undefined;
}

/** @type {() => Compiler | undefined} conda-forge's build, where micromamba is there to fetch it. */
function pinnedZig() {
  const program = join(ZIG_FOLDER, 'bin', 'zig');
  if (!existsSync(program) && firstLine(['micromamba', '--version'])) {
    console.error(`No zig is on PATH. Installing conda-forge's into ${ZIG_FOLDER}`);
    const source = ['--override-channels', '--channel', 'conda-forge', `zig=${ZIG_VERSION}`];
    spawnSync('micromamba', ['create', '--yes', '--quiet', '--prefix', ZIG_FOLDER, ...source], {
      stdio: ['ignore', 2, 2],
    });
  }
  return zigAt(program);
}

/** @type {(name: string) => Compiler | undefined} */
export function findCompiler(name) {
  if (name === 'zig') return zigAt('zig') ?? pinnedZig();
  const version = firstLine([name, '--version']);
  return version ? { command: [name], version } : undefined;
}
