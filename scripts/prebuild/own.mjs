// Builds this machine's own target through prebuildify and binding.gyp, with the system's compiler.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import prebuildify from 'prebuildify';
import { NATIVE_INPUTS, ROOT } from '../files.mjs';
import { findCompiler } from './compilers.mjs';

const isLinux = process.platform === 'linux';
const libc = process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';

export const OWN_TARGET = `${isLinux && libc === 'musl' ? 'musl' : process.platform}-${process.arch}`;

/** @type {() => { version: string } | undefined} On Windows, only node-gyp can find it. */
export function ownCompiler() {
  if (process.platform === 'win32') return { version: 'Visual Studio' };
  return findCompiler(process.env.CXX ?? (isLinux ? 'g++' : 'c++'));
}

/** @type {(workspace: string) => string} */
function toolsetIn(workspace) {
  const config = readFileSync(join(workspace, 'build/config.gypi'), 'utf8');
  return /"msbuild_toolset": *"(\w+)"/.exec(config)?.[1] ?? '';
}

/** @type {(target: import('./targets.mjs').Target, version: string, output: string) => Promise<string>} Returns the compiler's name. */
export async function buildOwn(target, version, output) {
  // In a copy, since prebuildify would replace the checkout's own build, which the package prefers.
  const workspace = join(ROOT, 'build-prebuilds', target.name);
  rmSync(workspace, { recursive: true, force: true });
  for (const name of [...NATIVE_INPUTS, 'package.json', 'dist']) {
    cpSync(join(ROOT, name), join(workspace, name), { recursive: true });
  }
  process.env.JOBS ??= 'max';
  await promisify(prebuildify)({
    cwd: workspace,
    targets: [process.versions.node],
    napi: true,
    strip: true,
    quiet: true,
    libc,
    tagLibc: isLinux,
  });
  // The self-test of the install step, which compares every kernel with the js engine.
  execFileSync(process.execPath, [join(workspace, 'dist/install/main.js')], { stdio: 'inherit' });
  cpSync(join(workspace, 'prebuilds', target.file), output);
  const toolset = process.platform === 'win32' ? ` ${toolsetIn(workspace)}` : '';
  rmSync(workspace, { recursive: true });
  return `${version}${toolset}, through prebuildify`;
}
