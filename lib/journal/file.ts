// The file that a journal goes to: syncing it, and putting a new one in its place.
import fs, { type Stats } from 'node:fs';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { EXCLUSIVE } from '../engine/engine.js';
import { lockedError, WriterLock } from '../storage/lock.js';
import { patience } from '../storage/rename.js';
import { closedError } from '../support/errors.js';
import { Queue } from '../support/queue.js';
import type { Log } from './log.js';
import { newFrame, recordBytes } from './records.js';
import type { Successor } from './successor.js';

export interface Succession {
  /** A new file with the filter as it is now. */
  begin(like: Stats | undefined): Successor;
  installed(successor: Successor): void;
}

export class JournalFile {
  /** Where a record is put together. */
  readonly frame = newFrame();
  successor: Successor | undefined;
  #log: Log;
  #lock: WriterLock;
  /** Bytes of records, over all files so far. */
  #written = 0;
  #synced = 0;
  /** Syncs take turns with the last steps of a checkpoint, so that the new file has all that was promised. */
  readonly #turns = new Queue();
  /** The sync that has not begun yet, which every `flush` until then shares. */
  #next: Promise<void> | undefined;
  #checkpointing: Promise<void> | undefined;
  #isOusted = false;
  #isClosed = false;

  constructor(
    log: Log,
    lock: WriterLock,
    private readonly succession: Succession,
  ) {
    this.#log = log;
    this.#lock = lock;
  }

  get path(): string {
    return this.#log.path;
  }

  /** The bytes of the journal. */
  get length(): number {
    return this.#log.length;
  }

  get unsyncedBytes(): number {
    return this.#written - this.#synced;
  }

  write(type: number, bodyBytes: number): void {
    if (this.#isOusted) throw lockedError(this.path);
    this.#log.append(this.frame, type, bodyBytes);
    this.successor?.follow(this.frame, bodyBytes);
    this.#written += recordBytes(bodyBytes);
  }

  /** Whether the file can be relied on. A lock file that was deleted is made again. */
  #isReliable(): boolean {
    if (!this.#lock.holds) {
      const lock = WriterLock.attempt(this.path, EXCLUSIVE);
      this.#isOusted = !(lock instanceof WriterLock);
      if (!(lock instanceof WriterLock)) throw lockedError(this.path);
      this.#lock.release();
      this.#lock = lock;
    }
    const log = this.#log;
    if (log.isSound && !log.checkPlace()) {
      log.isSound = false;
      process.emitWarning(
        `${this.path} was deleted, replaced or changed while a filter was kept in it. The filter is ` +
          'writing the file again from memory. To replace the file, close the filter first.',
        { code: 'KEYED_FILTERS_FILE_REPLACED' },
      );
    }
    return log.isSound;
  }

  #noteSync(written: number, length: number): void {
    if (written > this.#synced) this.#log.mark(this.frame, length);
    this.#synced = Math.max(this.#synced, written);
  }

  /** False if only a new file will do. */
  async #sync(): Promise<boolean> {
    for (const wanted = this.#written; ; ) {
      const [log, written] = [this.#log, this.#written];
      if (this.#isClosed && this.#synced < wanted) throw closedError();
      if (this.#isClosed) return true;
      if (!this.#isReliable()) return false;
      if (this.#synced >= wanted && !log.isNew) return true;
      const { fd, length } = log;
      // The outcome says nothing if the descriptor was closed meanwhile.
      await log.sync().then(
        () => log.fd === fd && this.#noteSync(written, length),
        (error) => log.fd === fd && Promise.reject(error),
      );
    }
  }

  #syncNow(): void {
    this.#log.syncNow();
    this.#noteSync(this.#written, this.#log.length);
  }

  flush(): Promise<void> {
    this.#next ??= this.#flushSoon();
    return this.#next;
  }

  async #flushSoon(): Promise<void> {
    await setImmediate(); // the other requests of this turn of the event loop come along
    const first = (): Promise<boolean> => {
      this.#next = undefined;
      return this.#sync();
    };
    if (await this.#turns.run(first)) return;
    await this.checkpoint();
    if (!(await this.#turns.run(() => this.#sync()))) throw lockedError(this.path);
  }

  #begin(): Successor {
    this.#isReliable();
    const { fd } = this.#log;
    this.successor = this.succession.begin(fd === undefined ? undefined : fs.fstatSync(fd));
    return this.successor;
  }

  /** Returns the rename's error, if that fails. */
  #install(successor: Successor): unknown {
    successor.catchUpNow();
    const old = this.#log;
    if (process.platform === 'win32') old.letGo();
    try {
      this.#log = successor.install();
    } catch (error) {
      return error;
    }
    this.successor = undefined;
    old.discard();
    this.succession.installed(successor);
    return undefined;
  }

  #abandon(): void {
    this.successor?.abandon();
    this.successor = undefined;
  }

  /** Replaces the file in the background, or joins in with a checkpoint that is doing so. */
  checkpoint(): Promise<void> {
    this.#checkpointing ??= this.#replace().finally(() => {
      this.#checkpointing = undefined;
    });
    return this.#checkpointing;
  }

  async #replace(): Promise<void> {
    await setImmediate(); // never from within a call
    if (this.#isClosed) return;
    const successor = this.#begin();
    const finish = async (): Promise<unknown> => {
      await successor.catchUp();
      await successor.sync();
      await successor.catchUp();
      return this.#install(successor) ?? void (await this.#sync());
    };
    try {
      // Most of it is written and synced while flushes go on.
      await successor.catchUp();
      await successor.sync();
      await successor.catchUp();
      const pauseAfter = patience();
      for (
        let error = await this.#turns.run(finish);
        error;
        error = await this.#turns.run(finish)
      ) {
        await setTimeout(pauseAfter(error));
      }
    } catch (error) {
      if (successor.isAbandoned) return;
      if (this.successor === successor) this.#abandon();
      throw error;
    }
  }

  checkpointNow(): void {
    this.#abandon();
    const successor = this.#begin();
    try {
      successor.catchUpNow();
      successor.syncNow();
      const pauseAfter = patience();
      for (let error = this.#install(successor); error; error = this.#install(successor)) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pauseAfter(error));
      }
    } catch (error) {
      this.#abandon();
      throw error;
    }
    this.#syncNow();
  }

  /** Leaves all on disk, in a new file if `isOutdated`. It lets go of the file even if it throws. */
  close(isOutdated: boolean): void {
    this.#abandon();
    try {
      const isReliable = this.#isReliable();
      if (isReliable && (this.unsyncedBytes > 0 || this.#log.isNew)) this.#syncNow();
      if (isOutdated || !isReliable) this.checkpointNow();
    } finally {
      this.#isClosed = true;
      this.#log.close();
      this.#lock.release();
    }
  }
}
