// Replaces a file so that a crash leaves the old one or the new one.
import { promises as fs, type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { SHARED } from '../engine/engine.js';
import { throwIfAborted } from '../support/abort.js';
import { alternating } from '../support/bytes.js';
import { rangeError } from '../support/errors.js';
import { Queue } from '../support/queue.js';
import { optionalInteger } from '../support/validate.js';
import { MAX_HEADER_BYTES } from './header.js';
import { readStart } from './load-file.js';
import { lockedError, lockPathOf, WriterLock } from './lock.js';
import { DENIED, findTarget, type Target, unless } from './paths.js';
import { peekHead } from './reader.js';
import { renameOnto } from './rename.js';
import { clearLeftovers, temporaryPath } from './temporary.js';
import type { Saved } from './writer.js';

const OWNER_ONLY = 0o600;

export function readMode(value: unknown): number {
  // 640 for 0o640 is a common slip, and lies above every mode.
  if (typeof value === 'number' && /^[0-7]{3}$/.test(`${value}`) && value > 0o777) {
    throw rangeError(
      'ERR_OUT_OF_RANGE',
      `mode is a number, not digits. For ${value}, pass 0o${value}.`,
    );
  }
  return optionalInteger('mode', value, 0, 0o777) ?? OWNER_ONLY;
}

/** A write may stop short, as it does when the disk is about to be full. */
export async function writeAll(file: FileHandle, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length; ) at += (await file.write(bytes, at)).bytesWritten;
}

async function writeChunks(file: FileHandle, saved: Saved, signal?: AbortSignal): Promise<void> {
  let writing: Promise<void> | undefined;
  try {
    for (const chunk of saved.chunks(alternating())) {
      await writing;
      throwIfAborted(signal);
      writing = writeAll(file, chunk);
    }
  } finally {
    await writing;
  }
}

let hasWarned = false;

/** Under Node's permission model, fsync may be disabled, and a folder closed to us. */
async function flushOrWarn(flush: () => Promise<unknown>): Promise<void> {
  const isFlushed = await unless([DENIED], () => flush().then(() => true));
  if (isFlushed || hasWarned) return;
  hasWarned = true;
  process.emitWarning(
    "keyed-filters saved a file without flushing it to disk, which Node's permission model forbids. " +
      'A power failure soon after a save may lose or damage the file.',
    { code: 'KEYED_FILTERS_NOT_FLUSHED' },
  );
}

export const flushFile = (file: FileHandle): Promise<void> => flushOrWarn(() => file.sync());

/** Windows, and some file systems, cannot open or sync a directory. */
export const NO_DIRECTORY_SYNC: readonly string[] = [
  'EISDIR',
  'EPERM',
  'EACCES',
  'EINVAL',
  'ENOTSUP',
];

/** Makes a rename durable. */
export async function syncDirectory(path: string): Promise<void> {
  await unless(NO_DIRECTORY_SYNC, async () => {
    const directory = await fs.open(path, 'r');
    try {
      await directory.sync();
    } finally {
      await directory.close();
    }
  });
}

/** By descriptor, which nobody can point elsewhere, unless the permission model forbids that. */
async function preferDescriptor(
  byDescriptor: () => Promise<void>,
  byPath: () => Promise<void>,
): Promise<true> {
  if (!(await unless([DENIED], () => byDescriptor().then(() => true)))) await byPath();
  return true;
}

/** Without this, root saving a service's file would lock the service out of it. */
async function keepOwner(
  file: FileHandle,
  temporary: string,
  old: Stats,
  path: string,
): Promise<void> {
  const made = await file.stat();
  if (made.uid === old.uid && made.gid === old.gid) return;
  const give = (uid: number): Promise<true | undefined> =>
    unless(['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS', DENIED], () =>
      preferDescriptor(
        () => file.chown(uid, old.gid),
        () => fs.lchown(temporary, uid, old.gid),
      ),
    );
  if (await give(old.uid)) return;
  const keptGroup = await give(-1);
  process.emitWarning(
    `${path} belonged to user ${old.uid} and group ${old.gid}. This process may not keep that, so it now ` +
      `belongs to user ${made.uid} and group ${keptGroup ? old.gid : made.gid}.`,
    { code: 'KEYED_FILTERS_OWNER_CHANGED' },
  );
}

async function replaceFile(
  { path, stats }: Target,
  temporary: string,
  saved: Saved,
  mode: number,
  signal?: AbortSignal,
): Promise<void> {
  const file = await fs.open(temporary, 'wx', OWNER_ONLY);
  try {
    try {
      await writeChunks(file, saved, signal);
      if (stats) await keepOwner(file, temporary, stats, path);
      if (mode !== OWNER_ONLY)
        await preferDescriptor(
          () => file.chmod(mode),
          () => fs.chmod(temporary, mode),
        );
      await flushFile(file);
    } finally {
      await file.close();
    }
    await renameOnto(temporary, path, signal);
  } catch (error) {
    await fs.rm(temporary, { force: true });
    throw error;
  }
  await flushOrWarn(() => syncDirectory(dirname(path)));
}

/** The lock for a save, or for a command that will end in one. */
export function lockForSaving(path: string): Promise<WriterLock | undefined> {
  return WriterLock.take(path, SHARED);
}

/** Without locks, a file with a journal and a lock file is taken to have a writer. */
async function assertNotKept(path: string): Promise<void> {
  const isKept = await fs
    .access(lockPathOf(path))
    .then(async () => peekHead(await readStart(path, MAX_HEADER_BYTES)).header.hasJournal)
    .catch(() => false);
  if (isKept) throw lockedError(path);
}

async function replaceUnderLock(
  target: Target,
  saved: Saved,
  mode: number,
  signal?: AbortSignal,
): Promise<void> {
  await clearLeftovers(target.path); // first, since they may be what fills the disk
  const lock = await lockForSaving(target.path);
  try {
    if (!lock) await assertNotKept(target.path);
    await replaceFile(target, temporaryPath(target.path, lock !== undefined), saved, mode, signal);
  } finally {
    lock?.release();
  }
}

/** Saves to one file land in call order, or an earlier one could finish last and lose adds. */
const queues = new Map<string, Queue>();
/** Two paths may name one file, so they are resolved in call order too. */
const resolving = new Queue();

async function enqueue(
  target: Target,
  saved: Saved,
  mode: number,
  signal?: AbortSignal,
): Promise<void> {
  const queue = queues.get(target.path) ?? new Queue();
  queues.set(target.path, queue);
  try {
    await queue.run(() => replaceUnderLock(target, saved, mode, signal), signal);
  } finally {
    if (queue.idle && queues.get(target.path) === queue) queues.delete(target.path);
  }
}

export async function saveFile(
  path: string,
  saved: Saved,
  mode: number,
  signal?: AbortSignal,
): Promise<void> {
  try {
    // Boxed, so that the next path is resolved without waiting for this save.
    const start = async (): Promise<[Promise<void>]> => [
      enqueue(await findTarget(path), saved, mode, signal),
    ];
    await (await resolving.run(start, signal))[0];
  } finally {
    saved.close();
  }
}
