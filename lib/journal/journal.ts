// Keeps a store in a file, and decides when that is synced and when it is written anew.
import type { Stats } from 'node:fs';
import { clearInterval, setInterval } from 'node:timers';
import type { Stager } from '../engine/table.js';
import { ifPossible, type WriterLock } from '../storage/lock.js';
import type { Deleter, Recorder } from '../tables/item-store.js';
import type { Recordable, Usage } from '../tables/recording.js';
import { JournalFile, type Succession } from './file.js';
import type { Log } from './log.js';
import { BODY_AT, CHANGE, headOf, RESERVATION, TAG_BYTES, writeInteger } from './records.js';
import { Reservation } from './reservation.js';
import { Successor } from './successor.js';
import { WriteAhead, type Writer } from './write-ahead.js';

/** A checkpoint starts in the background at this share of the tables, which keeps `open` quick. */
const SHARE = 1 / 8;
/** Until the next tick after a checkpoint it takes this share, or a burst would do little else. */
const RESTING_SHARE = 1;
const MIN_BYTES = 2 ** 18;
/** At this multiple of the tables, the next call waits for one. */
const MOST = 2;
const MIN_MOST_BYTES = 2 ** 20;
/** Replaying the allocation of a layer costs about as much as this share of its size in records. */
const ALLOCATION_WEIGHT = 1 / 32;
const TICK_MS = 1000;
const MAX_PAUSE_TICKS = 64;
const CHECKPOINT_FAILED = 'KEYED_FILTERS_CHECKPOINT_FAILED';
const RESERVATION_BYTES = 16;

/** What the file holds besides records. */
export interface Contents {
  readonly keyIds: Set<string>;
  readonly headKeyId: string;
  /** The bytes of the layers that its journal makes. */
  allocated: number;
}

export const contentsOf = ({ keyIds, headKeyId }: Successor): Contents => ({
  keyIds,
  headKeyId,
  allocated: 0,
});

export class Journal implements Recorder, Writer, Succession {
  readonly frame: Buffer;
  readonly reservation: Reservation;
  readonly #store: Recordable;
  readonly #file: JournalFile;
  /** It also keeps the filter from being collected while it holds the lock. */
  readonly #timer: NodeJS.Timeout;
  #contents: Contents;
  #tableBytes: number;
  #isCheckpointing = false;
  #isResting = false;
  /** Checkpoints that failed in a row, and the ticks until the next try. */
  #failures = 0;
  #pause = 0;
  #isFailingToSync = false;
  #isClosed = false;

  constructor(store: Recordable, log: Log, lock: WriterLock, contents: Contents) {
    this.#store = store;
    this.#file = new JournalFile(log, lock, this);
    this.frame = this.#file.frame;
    this.#contents = contents;
    this.#tableBytes = store.byteLength;
    this.reservation = new Reservation(store, (ceilings) => {
      this.#frameReservation(ceilings);
      this.write(RESERVATION, RESERVATION_BYTES);
    });
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #frameReservation({ operations, adds }: Usage): void {
    this.frame.writeInt32LE(headOf(RESERVATION, RESERVATION_BYTES), TAG_BYTES);
    writeInteger(this.frame, BODY_AT, operations);
    writeInteger(this.frame, BODY_AT + 8, adds);
  }

  writingAhead(core: Stager): Deleter {
    return new WriteAhead(this, this.#store, core);
  }

  write(type: number, bodyBytes: number): void {
    this.#file.write(type, bodyBytes);
    if (this.#isLong(this.#isResting ? RESTING_SHARE : SHARE)) this.#checkpoint();
  }

  change(change: object, newBytes: number): void {
    this.write(CHANGE, this.frame.write(JSON.stringify(change), BODY_AT));
    this.#contents.allocated += newBytes;
    this.#tableBytes = Math.max(this.#tableBytes, this.#store.byteLength + newBytes);
    for (const id of this.#store.tableKeyIds) {
      this.#contents.keyIds.add(id);
      this.#file.successor?.keyIds.add(id);
    }
  }

  get keyIds(): string[] {
    return [...this.#contents.keyIds];
  }

  get unsyncedBytes(): number {
    return this.#file.unsyncedBytes;
  }

  flush(): Promise<void> {
    return this.#file.flush();
  }

  #isLong(share = SHARE): boolean {
    const weight = this.#file.length + ALLOCATION_WEIGHT * this.#contents.allocated;
    return weight > MIN_BYTES && weight > share * this.#tableBytes;
  }

  /** Whether the file is under a key that the filter has left. */
  #hasOldKey(): boolean {
    const { keyId, tableKeyIds } = this.#store;
    return (
      keyId !== this.#contents.headKeyId || this.keyIds.some((id) => !tableKeyIds.includes(id))
    );
  }

  makeRoom(): boolean {
    const { length } = this.#file;
    if (length < MIN_MOST_BYTES || length < MOST * this.#tableBytes) return false;
    this.#file.checkpointNow();
    return true;
  }

  begin(like: Stats | undefined): Successor {
    ifPossible(() => this.#store.alignClock());
    const successor = new Successor(this.#file.path, this.#store, like);
    this.#frameReservation(this.reservation.ceilings);
    successor.follow(this.frame, RESERVATION_BYTES);
    return successor;
  }

  installed(successor: Successor): void {
    this.#contents = contentsOf(successor);
    this.#tableBytes = this.#store.byteLength;
    this.#isResting = true;
    this.#failures = 0;
    this.#pause = 0;
  }

  #warn(what: string, error: unknown, code: string): void {
    process.emitWarning(`${this.#file.path} ${what} The cause: ${(error as Error).message}`, {
      code,
    });
  }

  /** Not async itself, since every write calls it for as long as the journal is long. */
  #checkpoint(): void {
    if (!this.#isCheckpointing && this.#pause === 0) this.#runCheckpoint();
  }

  async #runCheckpoint(): Promise<void> {
    this.#isCheckpointing = true;
    try {
      await this.#file.checkpoint();
    } catch (error) {
      this.#pause = Math.min(2 ** this.#failures++, MAX_PAUSE_TICKS);
      if (this.#failures > 1) return;
      const what =
        'could not be written anew, so its journal goes on growing. Nothing was lost, but calls ' +
        'will throw once the journal is twice the size of the tables.';
      this.#warn(what, error, CHECKPOINT_FAILED);
    } finally {
      this.#isCheckpointing = false;
    }
  }

  #warnUnsynced(error: unknown): void {
    const what = 'could not be synced to disk, so its latest changes may not last.';
    this.#warn(what, error, 'KEYED_FILTERS_SYNC_FAILED');
  }

  async #tick(): Promise<void> {
    ifPossible(() => this.#store.alignClock());
    this.#isResting = false;
    if (this.#pause > 0) this.#pause--;
    if (this.#isLong() || this.#hasOldKey()) this.#checkpoint();
    try {
      await this.flush();
      this.#isFailingToSync = false;
    } catch (error) {
      if (!this.#isFailingToSync && !this.#isClosed) this.#warnUnsynced(error);
      this.#isFailingToSync = true;
    }
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#timer);
    ifPossible(() => this.#store.alignClock());
    ifPossible(() => this.reservation.settle());
    try {
      this.#file.close(this.#isLong() || this.#hasOldKey());
    } catch (error) {
      if (this.unsyncedBytes > 0) this.#warnUnsynced(error);
      else this.#warn('could not be written anew as it was closed.', error, CHECKPOINT_FAILED);
    }
  }
}
