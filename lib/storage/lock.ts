// Who may write a filter's file. Saves share the lock, and a filter that is kept in the file has it
// alone. It is on a file of its own, since each save puts a new file in the old one's place.
import fs from 'node:fs';
import { basename, dirname } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { BUSY, EXCLUSIVE, LOCKED, type LockMode, NO_LOCKS } from '../engine/engine.js';
import { fileLocker } from '../engine/select.js';
import { FilterLockedError } from '../support/errors.js';
import { isDenial } from '../support/host.js';
import { beside } from './paths.js';

const { O_CREAT, O_NOFOLLOW = 0, O_RDONLY, O_RDWR } = fs.constants;
/** It is empty, and whoever may replace the filter must be able to open it. */
const READABLE = 0o644;
/** Whoever lets go has the lock alone for a moment, to delete its file. */
const TRIES = 15;
const PAUSE_MS = 10;

export const lockPathOf = (path: string): string => beside(path, 'lock');

export function lockedError(path: string): FilterLockedError {
  return new FilterLockedError(
    `${path} has another writer, in this process or another: a filter that open() keeps in it, or a ` +
      'save that is under way. Close that first, or use another path.',
  );
}

/** Whether `path` still names the file that is open as `fd`. */
export function isAt(fd: number, path: string): boolean {
  const named = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
  const open = fs.fstatSync(fd, { bigint: true });
  // On Windows the two calls may disagree on the device.
  return named?.ino === open.ino && (named.dev === open.dev || process.platform === 'win32');
}

/** For tidying up, where a failure changes nothing that matters. */
export function ifPossible(work: () => void): void {
  try {
    work();
  } catch {}
}

const isListed = (path: string): boolean => fs.readdirSync(dirname(path)).includes(basename(path));

/** Undefined if its last holder is deleting it. */
function openLockFile(path: string): number | undefined {
  try {
    const fd = fs.openSync(path, O_RDWR | O_CREAT | O_NOFOLLOW, READABLE);
    ifPossible(() => fs.fchmodSync(fd, READABLE));
    return fd;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // Windows refuses to open a file that is being deleted.
    if (code === 'EPERM' && process.platform === 'win32' && isListed(path)) return undefined;
    if (code !== 'EACCES') throw error;
    try {
      return fs.openSync(path, O_RDONLY | O_NOFOLLOW); // another user's
    } catch {
      fs.accessSync(dirname(path), fs.constants.W_OK);
      return undefined;
    }
  }
}

export class WriterLock {
  private constructor(
    private readonly fd: number,
    private readonly path: string,
  ) {}

  /** One try, for the filter at `path`. */
  static attempt(path: string, mode: LockMode): WriterLock | typeof BUSY | typeof NO_LOCKS {
    const lockFile = fileLocker();
    if (!lockFile) return NO_LOCKS;
    const lockPath = lockPathOf(path);
    let fd: number | undefined;
    try {
      fd = openLockFile(lockPath);
      if (fd === undefined) return BUSY;
      const outcome = lockFile(fd, mode);
      if (outcome === LOCKED && isAt(fd, lockPath)) return new WriterLock(fd, lockPath);
      if (outcome === NO_LOCKS) ifPossible(() => fs.unlinkSync(lockPath));
      fs.closeSync(fd);
      return outcome === NO_LOCKS ? NO_LOCKS : BUSY;
    } catch (error) {
      if (fd !== undefined) fs.closeSync(fd);
      if (isDenial(error)) return NO_LOCKS;
      throw error;
    }
  }

  /** Undefined where there are no locks: without the addon, or on a file system that has none. */
  static async take(path: string, mode: LockMode): Promise<WriterLock | undefined> {
    for (let tried = 0; tried < TRIES; tried++) {
      const lock = WriterLock.attempt(path, mode);
      if (lock !== BUSY) return lock === NO_LOCKS ? undefined : lock;
      await setTimeout(PAUSE_MS);
    }
    throw lockedError(path);
  }

  /** False once its file was deleted, after which it keeps nobody out. */
  get holds(): boolean {
    return isAt(this.fd, this.path);
  }

  /** The last holder deletes the file. */
  release(): void {
    ifPossible(() => {
      if (fileLocker()?.(this.fd, EXCLUSIVE) === LOCKED && this.holds) fs.unlinkSync(this.path);
    });
    ifPossible(() => fs.closeSync(this.fd));
  }
}
