// The temporary files beside a filter, and clearing away those whose writer has died.
import { randomBytes } from 'node:crypto';
import { promises as fs } from 'node:fs';
import { basename, dirname } from 'node:path';
import { EXCLUSIVE } from '../engine/engine.js';
import { WriterLock } from './lock.js';
import { beside, within } from './paths.js';

/** A name's length says whether its writer holds the lock. */
const [LOCKED_DIGITS, UNLOCKED_DIGITS] = [16, 12];
/** A writer without the lock counts as dead once it has written nothing for this long. */
const IDLE_MS = 3_600_000;

export function temporaryPath(path: string, isLocked: boolean): string {
  const digits = isLocked ? LOCKED_DIGITS : UNLOCKED_DIGITS;
  return beside(path, `${randomBytes(digits / 2).toString('hex')}.tmp`);
}

function hasNoWriter(path: string): boolean {
  const lock = WriterLock.attempt(path, EXCLUSIVE);
  if (!(lock instanceof WriterLock)) return false;
  lock.release();
  return true;
}

async function clear(path: string, isAlone: boolean): Promise<void> {
  const [folder, start] = [dirname(path), basename(beside(path, ''))];
  const names = (await fs.readdir(folder)).filter((name) => name.startsWith(start));
  const withDigits = (digits: number): string[] =>
    names
      .filter((name) => new RegExp(`^[0-9a-f]{${digits}}\\.tmp$`).test(name.slice(start.length)))
      .map((name) => within(folder, name));
  // They are listed first: a writer who is gone now cannot still be writing one of those.
  const locked = withDigits(LOCKED_DIGITS);
  const dead = locked.length > 0 && (isAlone || hasNoWriter(path)) ? locked : [];
  const removeIfIdle = async (file: string): Promise<void> => {
    if (Date.now() - (await fs.lstat(file)).mtimeMs > IDLE_MS) await fs.unlink(file);
  };
  await Promise.allSettled([
    ...dead.map((file) => fs.unlink(file)),
    ...withDigits(UNLOCKED_DIGITS).map(removeIfIdle),
  ]);
}

/** It does what it can, and never fails. `isAlone` says that the caller holds the lock alone. */
export function clearLeftovers(path: string, isAlone = false): Promise<void> {
  return clear(path, isAlone).catch(() => undefined);
}
