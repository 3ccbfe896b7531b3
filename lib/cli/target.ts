// Writing a filter file without losing what was there.
import { constants, rmSync } from 'node:fs';
import { access, realpath, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Filter } from '../filters/filter.js';
import { CliError } from './failure.js';

const SIGNALS = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };

let saving: AbortController | undefined;
let interruptedWith: number | undefined;

/** Exits at once, unless a save must first take its temporary file away. */
export function handleSignals(): void {
  for (const [signal, code] of Object.entries(SIGNALS)) {
    process.on(signal, () => {
      interruptedWith = code;
      if (saving) saving.abort();
      else process.exit(code);
    });
  }
}

export async function saveTo(path: string, filter: Filter): Promise<void> {
  saving = new AbortController();
  try {
    await filter.save(path, { signal: saving.signal });
  } finally {
    saving = undefined;
    if (interruptedWith) process.exit(interruptedWith);
  }
}

/** Finds out before the work, not after it, that the output cannot or must not be written. */
export async function checkTarget(path: string, keep: (string | undefined)[]): Promise<void> {
  await access(dirname(path), constants.W_OK);
  const target = await stat(path).catch(() => undefined);
  if (!target) return;
  if (!target.isFile()) throw new CliError(`${path} is not a plain file. Choose another --out.`);
  for (const other of keep) {
    const source = other ? await stat(other).catch(() => undefined) : undefined;
    if (source?.ino === target.ino && source.dev === target.dev) {
      throw new CliError(`--out would overwrite ${other}. Choose another file.`);
    }
  }
}

/** Returns the lock's path. It is held until exit: two commands that each loaded and saved a file would lose one's items. */
export async function lockTarget(path: string): Promise<string> {
  const lock = `${await realpath(path).catch(() => path)}.lock`;
  try {
    await writeFile(lock, `${process.pid}\n`, { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new CliError(`Another command is changing ${path}. If none is running, delete ${lock}.`);
  }
  process.on('exit', () => rmSync(lock, { force: true }));
  return lock;
}
