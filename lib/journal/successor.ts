// The file that will replace a journaled filter's: its state as of one moment, and the records since.
import fs, { type Stats } from 'node:fs';
import { promisify } from 'node:util';
import { ifPossible } from '../storage/lock.js';
import { temporaryPath } from '../storage/temporary.js';
import type { Saved } from '../storage/writer.js';
import { alternating } from '../support/bytes.js';
import type { Recordable } from '../tables/recording.js';
import { Log, openAlone, writeNow } from './log.js';
import {
  BODY_AT,
  bodyBytesAt,
  Chain,
  copyTag,
  newFrame,
  recordBytes,
  TAG_BYTES,
} from './records.js';

/** Signing this many bytes of single adds holds the event loop for about two milliseconds. */
const SLICE_BYTES = 2 ** 18;

/** Records that wait for their tags in the new file. */
class Tail {
  bytes = 0;
  readonly #full: Buffer[] = [];
  #open = Buffer.allocUnsafeSlow(SLICE_BYTES);
  #used = 0;

  push(frame: Buffer, size: number): void {
    if (this.#used + size > SLICE_BYTES) this.#full.push(this.#takeOpen());
    frame.copy(this.#open, this.#used, TAG_BYTES, TAG_BYTES + size);
    this.#used += size;
    this.bytes += size;
  }

  #takeOpen(): Buffer {
    const slice = this.#open.subarray(0, this.#used);
    this.#open = Buffer.allocUnsafeSlow(SLICE_BYTES);
    this.#used = 0;
    return slice;
  }

  take(): Buffer {
    const slice = this.#full.shift() ?? this.#takeOpen();
    this.bytes -= slice.length;
    return slice;
  }
}

function signAnew(records: Buffer, chain: Chain, frame: Buffer): Buffer {
  for (let at = 0; at < records.length; ) {
    const bodyBytes = bodyBytesAt(records, at);
    const end = at + recordBytes(bodyBytes);
    records.copy(frame, TAG_BYTES, at, end);
    chain.sign(frame, bodyBytes);
    chain.advance();
    copyTag(frame, BODY_AT + bodyBytes, records, end - TAG_BYTES);
    at = end;
  }
  return records;
}

export class Successor {
  /** Those that opening it needs. */
  readonly keyIds: Set<string>;
  readonly headKeyId: string;
  isAbandoned = false;
  readonly #store: Recordable;
  readonly #path: string;
  readonly #temporary: string;
  readonly #fd: number;
  readonly #saved: Saved;
  readonly #chunks: Generator<Uint8Array, Uint8Array>;
  readonly #tail = new Tail();
  readonly #frame = newFrame();
  #chain: Chain | undefined;
  #size = 0;
  /** Whether another thread is using the descriptor, whose number must not be given away meanwhile. */
  #isBusy = false;

  /** It gets the owner and mode of `like`. */
  constructor(path: string, store: Recordable, like: Stats | undefined) {
    this.#store = store;
    this.#path = path;
    this.#temporary = temporaryPath(path, true);
    this.keyIds = new Set(store.tableKeyIds);
    this.headKeyId = store.keyId;
    this.#saved = store.saved(true);
    this.#chunks = this.#saved.chunks(alternating());
    try {
      this.#fd = openAlone(this.#temporary, 'wx+');
    } catch (error) {
      this.#saved.close();
      throw error;
    }
    if (like === undefined) return;
    ifPossible(() => fs.fchownSync(this.#fd, -1, like.gid));
    ifPossible(() => fs.fchownSync(this.#fd, like.uid, -1));
    ifPossible(() => fs.fchmodSync(this.#fd, like.mode & 0o777));
  }

  /** Takes a record that the old file has just been given. */
  follow(frame: Buffer, bodyBytes: number): void {
    this.#tail.push(frame, recordBytes(bodyBytes));
  }

  #nextChunk(): Uint8Array | undefined {
    if (this.#chain) return undefined;
    const { done, value } = this.#chunks.next();
    if (!done) return value;
    this.#chain = new Chain(this.#store.engine, { authKey: this.#saved.authKey, tag: value });
    this.#saved.close();
    return undefined;
  }

  /** At least one slice, and about `bytes`. */
  #nextRecords(bytes: number): Buffer {
    const slices: Buffer[] = [];
    for (const left = Math.max(0, this.#tail.bytes - bytes); this.#tail.bytes > left; ) {
      slices.push(signAnew(this.#tail.take(), this.#chain as Chain, this.#frame));
    }
    return Buffer.concat(slices);
  }

  async #using<T>(work: () => Promise<T>): Promise<T> {
    this.#assertWanted();
    this.#isBusy = true;
    try {
      return await work();
    } finally {
      this.#isBusy = false;
      if (this.isAbandoned) this.#closeFile();
      this.#assertWanted();
    }
  }

  #assertWanted(): void {
    if (this.isAbandoned) throw new Error('The checkpoint was abandoned.');
  }

  async #write(bytes: Uint8Array): Promise<void> {
    const write = promisify(fs.write);
    for (let at = 0; at < bytes.length; ) {
      const { bytesWritten } = await this.#using(() =>
        write(this.#fd, bytes, at, bytes.length - at, this.#size),
      );
      at += bytesWritten;
      this.#size += bytesWritten;
    }
  }

  /** Writes all that there is, but for what comes during its last write. */
  async catchUp(): Promise<void> {
    this.#assertWanted();
    for (let chunk = this.#nextChunk(); chunk; chunk = this.#nextChunk()) await this.#write(chunk);
    // Each step takes what came during the last as well, so that no rate of adds can outrun it.
    for (let came = 0, left = this.#tail.bytes; left > 0; came = this.#tail.bytes - left) {
      const records = this.#nextRecords(1 + 2 * came);
      left = this.#tail.bytes;
      await this.#write(records);
    }
  }

  catchUpNow(): void {
    const write = (bytes: Uint8Array): void => {
      writeNow(this.#fd, bytes, 0, bytes.length, this.#size);
      this.#size += bytes.length;
    };
    this.#assertWanted();
    for (let chunk = this.#nextChunk(); chunk; chunk = this.#nextChunk()) write(chunk);
    write(this.#nextRecords(Infinity));
  }

  sync(): Promise<void> {
    return this.#using(() => promisify(fs.fsync)(this.#fd));
  }

  syncNow(): void {
    fs.fsyncSync(this.#fd);
  }

  /** It must have caught up, and have synced all that the old file had. */
  install(): Log {
    fs.renameSync(this.#temporary, this.#path);
    const start = this.#saved.byteLength;
    return new Log(this.#path, this.#fd, this.#chain as Chain, start, this.#size - start);
  }

  abandon(): void {
    if (this.isAbandoned) return;
    this.isAbandoned = true;
    this.#saved.close();
    this.#chain?.close();
    ifPossible(() => fs.unlinkSync(this.#temporary));
    if (!this.#isBusy) this.#closeFile();
  }

  #closeFile(): void {
    ifPossible(() => fs.closeSync(this.#fd));
  }
}
