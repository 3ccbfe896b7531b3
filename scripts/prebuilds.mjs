// Builds the binaries that `npm pack` ships, for the architectures given as arguments. By default
// that is x64 and arm64 on Linux, one of them with Debian's cross compiler, and the host's elsewhere.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { NATIVE_INPUTS, ROOT } from './files.mjs';

const isLinux = process.platform === 'linux';
const asked = process.argv.slice(2);
const architectures = asked.length > 0 ? asked : isLinux ? ['x64', 'arm64'] : [process.arch];

// In a copy, since prebuildify would replace the host's own build, which the package prefers.
const workspace = join(ROOT, 'build-prebuilds');
for (const arch of architectures) {
  rmSync(workspace, { recursive: true, force: true });
  mkdirSync(workspace);
  for (const name of [...NATIVE_INPUTS, 'package.json']) {
    cpSync(join(ROOT, name), join(workspace, name), { recursive: true });
  }
  const env = { ...process.env, JOBS: 'max' };
  const flags = ['--napi', '--strip', '--quiet', '--arch', arch, '--out', ROOT];
  flags.push('--target', process.versions.node, ...(isLinux ? ['--tag-libc'] : []));
  if (isLinux && arch !== process.arch) {
    const prefix = `${arch === 'x64' ? 'x86_64' : 'aarch64'}-linux-gnu`;
    Object.assign(env, { CC: `${prefix}-gcc`, CXX: `${prefix}-g++` });
    flags.push('--strip-bin', `${prefix}-strip`);
  }
  const prebuildify = join(ROOT, 'node_modules', 'prebuildify', 'bin.js');
  execFileSync(process.execPath, [prebuildify, ...flags], {
    cwd: workspace,
    env,
    stdio: 'inherit',
  });
}
rmSync(workspace, { recursive: true });
