// open(path): creates a filter's file or continues it, as its one writer.
import fs, { type Stats } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { EXCLUSIVE } from '../engine/engine.js';
import { fileLocker } from '../engine/select.js';
import { WriterLock } from '../storage/lock.js';
import { findTarget, readPath } from '../storage/paths.js';
import { patience } from '../storage/rename.js';
import { clearLeftovers } from '../storage/temporary.js';
import { typeError } from '../support/errors.js';
import type { Recordable } from '../tables/recording.js';
import { type Contents, contentsOf, Journal } from './journal.js';
import { Log, openAlone } from './log.js';
import { newFrame } from './records.js';
import type { Replayed } from './replay.js';
import { Successor } from './successor.js';

export interface Loaded<Store> {
  readonly store: Store;
  readonly headKeyId: string;
  /** The saved filter's final tag. */
  readonly tag: Uint8Array;
  /** Absent if the file has no journal. */
  readonly replayed?: Replayed;
}

/** What `open` does for one kind and the caller's options. */
export interface Opening<Store extends Recordable> {
  create(): Store;
  load(path: string): Promise<Loaded<Store>>;
  /** Throws if the options contradict the store. Returns whether they changed it. */
  reconcile(store: Store): boolean;
}

async function takeLock(path: string): Promise<WriterLock> {
  const lock = await WriterLock.take(path, EXCLUSIVE);
  if (lock) return lock;
  const lack = fileLocker() ? `the file system of ${path} has none` : 'they need the native addon';
  throw typeError(
    'ERR_ENGINE_UNAVAILABLE',
    `open() needs file locks to keep other writers out, and ${lack}. Use save() and load(), or Redis.`,
  );
}

async function writeAnew(path: string, store: Recordable, like?: Stats): Promise<[Log, Contents]> {
  store.alignClock();
  const successor = new Successor(path, store, like);
  try {
    await successor.catchUp();
    await successor.sync();
    for (const pauseAfter = patience(); ; ) {
      try {
        return [successor.install(), contentsOf(successor)];
      } catch (error) {
        await setTimeout(pauseAfter(error));
      }
    }
  } catch (error) {
    successor.abandon();
    throw error;
  }
}

export async function openInFile<Store extends Recordable>(
  given: unknown,
  opening: Opening<Store>,
): Promise<Store> {
  const { path } = await findTarget(readPath(given));
  const lock = await takeLock(path);
  let fd: number | undefined;
  let loaded: Loaded<Store> | undefined;
  let store: Store | undefined;
  let log: Log | undefined;
  try {
    await clearLeftovers(path, true);
    const stats = fs.statSync(path, { throwIfNoEntry: false });
    fd = stats && openAlone(path, 'r+');
    loaded = stats && (await opening.load(path));
    store = loaded?.store ?? opening.create();
    const replayed = loaded && !opening.reconcile(store) ? loaded.replayed : undefined;
    let contents: Contents;
    if (stats && loaded && replayed && fd !== undefined) {
      const { chain, length, dropped, keyIds, allocated } = replayed;
      if (dropped > 0) fs.ftruncateSync(fd, stats.size - dropped);
      log = new Log(path, fd, chain, stats.size - dropped - length, length);
      contents = { keyIds, allocated, headKeyId: loaded.headKeyId };
      fd = undefined;
    } else {
      if (fd !== undefined) fs.closeSync(fd);
      fd = undefined;
      loaded?.replayed?.chain.close();
      [log, contents] = await writeAnew(path, store, stats);
    }
    // The last writer may have died before it synced what this one is about to report as stored.
    await log.sync();
    if (replayed?.endsInMark === false) log.mark(newFrame(), log.length);
    store.keepIn(new Journal(store, log, lock, contents));
    return store;
  } catch (error) {
    if (fd !== undefined) fs.closeSync(fd);
    log?.close();
    loaded?.replayed?.chain.close();
    store?.close();
    lock.release();
    throw error;
  }
}
