// Compiles and links one binary, with the definitions of binding.gyp and node-gyp's -O3.
import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { ROOT } from '../files.mjs';

/** @type {(path: string) => string} */
const read = (path) => readFileSync(join(ROOT, path), 'utf8');

const [gyp] = JSON.parse(read('binding.gyp')).targets;
const SOURCES = read('native/sources.txt').trim().split('\n');

export const FLAGS = [
  '-O3',
  '-std=gnu++17',
  ...gyp.cflags_cc,
  ...[...gyp.defines, 'BUILDING_NODE_EXTENSION'].map((name) => `-D${name}`),
  '-Inative',
  '-Inode_modules/node-addon-api',
  '-Inode_modules/node-api-headers/include',
];

/** @type {(target: import('./targets.mjs').Target, compiler: import('./compilers.mjs').Compiler, output: string) => Promise<void>} */
export async function compile(target, { command: [program, ...mode] }, output) {
  const folder = join(ROOT, 'build-prebuilds', target.name);
  /** @type {(args: string[]) => Promise<unknown>} */
  const run = (args) =>
    promisify(execFile)(program, [...mode, ...target.flags, ...args], {
      cwd: ROOT,
      maxBuffer: Infinity,
    });
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const objects = await Readable.from([...SOURCES, ...(target.sources ?? [])])
    .map(
      async (source) => {
        const object = join(folder, `${source.replaceAll('/', '-')}.o`);
        await run([...FLAGS, '-c', source, '-o', object]);
        return object;
      },
      { concurrency: availableParallelism() },
    )
    .toArray();
  // Not in place, since a linker may leave other files beside its output.
  const linked = join(folder, 'keyed-filters.node');
  await run(['-O3', '-shared', '-s', ...objects, ...target.link, '-o', linked]);
  mkdirSync(dirname(output), { recursive: true });
  copyFileSync(linked, output);
  rmSync(folder, { recursive: true });
}
