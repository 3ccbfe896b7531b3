// node-gyp-build runs this at install, and compiles the addon unless it exits with 0.
import { spawnSync } from 'node:child_process';
import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { enginesOf } from '../engine/native/engine.js';
import { loadAddon } from '../engine/native/loader.js';
import { selfTest } from './self-test.js';

const IN_CHILD = '--test-addon';
const DID_NOT_LOAD = 2;

async function test(): Promise<void> {
  const addon = loadAddon();
  if (typeof addon === 'string') process.exit(DID_NOT_LOAD);
  await selfTest(enginesOf(addon));
}

/** Then nothing can be tested here, and a compiled file would be this machine's and hide the right one. */
function isForAnotherMachine(): boolean {
  const { npm_config_arch: arch, npm_config_platform: platform, LIBC: libc } = process.env;
  const hasOtherLibc = (): boolean => {
    const { header } = process.report.getReport() as unknown as { header: object };
    return (libc === 'glibc') !== 'glibcVersionRuntime' in header;
  };
  return (
    (arch || process.arch) !== process.arch ||
    (platform || process.platform) !== process.platform ||
    (process.platform === 'linux' && (libc === 'glibc' || libc === 'musl') && hasOtherLibc())
  );
}

const binaryPath = (): string => require('node-gyp-build').path(join(__dirname, '../..'));

/** Without one, it is left to whatever cross compiler the caller has set up. */
function hasBinary(): boolean {
  try {
    return binaryPath() !== '';
  } catch {
    return false;
  }
}

/** In a child, since a bad binary may crash. */
function check(): void {
  const { status, error } = spawnSync(process.execPath, [__filename, IN_CHILD], {
    stdio: 'inherit',
  });
  if (status === 0) return;
  process.exitCode = 1;
  if (error || status === DID_NOT_LOAD) return;
  // Should compiling fail too, the js engine must serve, and not this binary.
  const path = binaryPath();
  renameSync(path, `${path}.failed`);
}

if (process.argv[2] === IN_CHILD) test();
else if (!isForAnotherMachine() || !hasBinary()) check();
