// Writing a filter file without losing what was there.
import { constants, rmSync } from 'node:fs';
import { access, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Filter } from '../filters/filter.js';
import { findTarget } from '../storage/paths.js';
import { lockForSaving } from '../storage/save-file.js';
import { CliError } from './failure.js';
import { warn } from './output.js';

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

export interface SaveFlags {
  readonly mode?: number;
}

export async function saveTo(path: string, filter: Filter, { mode }: SaveFlags): Promise<void> {
  const before = ((await stat(path).catch(() => undefined))?.mode ?? 0) & 0o777;
  saving = new AbortController();
  try {
    await filter.save(path, { mode, signal: saving.signal });
  } finally {
    saving = undefined;
    if (interruptedWith) process.exit(interruptedWith);
  }
  if (mode === undefined && (before & 0o044) !== 0 && process.platform !== 'win32') {
    warn(
      `${path} is now for its owner only. If others must read it, pass --mode ${before.toString(8)}.`,
    );
  }
}

/** Finds out before the work, not after it, that the output cannot or must not be written. */
export async function checkTarget(path: string, keep: (string | undefined)[]): Promise<void> {
  const target = await stat(path).catch(() => undefined);
  if (target && !target.isFile())
    throw new CliError(`${path} is not a plain file. Choose another --out.`);
  await access(dirname((await findTarget(path)).path), constants.W_OK);
  if (!target) return;
  for (const other of keep) {
    const source = other ? await stat(other).catch(() => undefined) : undefined;
    if (source?.ino === target.ino && source.dev === target.dev) {
      throw new CliError(`--out would overwrite ${other}. Choose another file.`);
    }
  }
}

/** Fails if `open` keeps a filter in the file, and lets none do so until exit. */
export async function keepOpenOut(path: string): Promise<void> {
  const lock = await lockForSaving((await findTarget(path)).path);
  process.on('exit', () => lock?.release());
}

/** Returns the lock's path. It is held until exit: two commands that each loaded and saved a file would lose one's items. */
export async function lockTarget(path: string): Promise<string> {
  const target = (await findTarget(path)).path;
  const lock = `${target}.lock`;
  try {
    await writeFile(lock, `${process.pid}\n`, { flag: 'wx' });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    throw new CliError(`Another command is changing ${path}. If none is running, delete ${lock}.`);
  }
  process.on('exit', () => rmSync(lock, { force: true }));
  await keepOpenOut(target);
  return lock;
}
