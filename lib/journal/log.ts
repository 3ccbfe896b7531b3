// One file of a journaled filter, open for appending.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { BUSY, EXCLUSIVE } from '../engine/engine.js';
import { fileLocker } from '../engine/select.js';
import { ifPossible, isAt, lockedError } from '../storage/lock.js';
import { NO_DIRECTORY_SYNC, syncDirectory } from '../storage/save-file.js';
import {
  BODY_AT,
  type Chain,
  headOf,
  MARK,
  MARK_BYTES,
  recordBytes,
  TAG_BYTES,
  writeInteger,
} from './records.js';

/** The file itself is locked too, in case it has another name or its lock file is deleted. */
export function openAlone(path: string, flags: 'r+' | 'wx+'): number {
  const fd = fs.openSync(path, flags, 0o600);
  if (fileLocker()?.(fd, EXCLUSIVE) !== BUSY) return fd;
  fs.closeSync(fd);
  throw lockedError(path);
}

/** A write may stop short, as it does when the disk is about to be full. */
export function writeNow(
  fd: number,
  bytes: Uint8Array,
  start: number,
  size: number,
  at: number,
): void {
  for (let done = 0; done < size; ) {
    done += fs.writeSync(fd, bytes, start + done, size - done, at + done);
  }
}

function syncDirectoryNow(path: string): void {
  let fd: number | undefined;
  try {
    fd = fs.openSync(path, 'r');
    fs.fsyncSync(fd);
  } catch (error) {
    if (!NO_DIRECTORY_SYNC.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

export class Log {
  /** Whether its name may not have reached the disk. */
  isNew = true;
  /** False once a sync has failed: the system may have dropped the data, and will not say so twice. */
  isSound = true;
  /** Undefined once closed. */
  fd: number | undefined;
  #seen: { end: number; tag: Uint8Array };

  /** The journal begins at `start`, and has `length` bytes. */
  constructor(
    readonly path: string,
    fd: number,
    readonly chain: Chain,
    private readonly start: number,
    public length: number,
  ) {
    this.fd = fd;
    this.#seen = this.#lastTag();
  }

  /** If it throws, the journal is as it was. */
  append(frame: Buffer, type: number, bodyBytes: number): void {
    const { fd = this.#reopen() } = this;
    const size = recordBytes(bodyBytes);
    const end = this.start + this.length;
    frame.writeInt32LE(headOf(type, bodyBytes), TAG_BYTES);
    this.chain.sign(frame, bodyBytes);
    try {
      writeNow(fd, frame, TAG_BYTES, size, end);
    } catch (error) {
      ifPossible(() => fs.ftruncateSync(fd, end));
      throw Object.assign(error as Error, { path: this.path });
    }
    this.chain.advance();
    this.length += size;
  }

  /** Notes that `synced` bytes are on disk. Without it, damage to them only draws a warning. */
  mark(frame: Buffer, synced: number): void {
    writeInteger(frame, BODY_AT, this.length);
    writeInteger(frame, BODY_AT + 8, synced);
    frame.set(this.chain.last, BODY_AT + 16);
    ifPossible(() => this.append(frame, MARK, MARK_BYTES));
  }

  async sync(): Promise<void> {
    try {
      await promisify(fs.fdatasync)(this.fd ?? this.#reopen());
    } catch (error) {
      this.isSound = false;
      throw error;
    }
    if (this.isNew) await syncDirectory(dirname(this.path));
    this.isNew = false;
  }

  syncNow(): void {
    try {
      fs.fdatasyncSync(this.fd ?? this.#reopen());
    } catch (error) {
      this.isSound = false;
      throw error;
    }
    if (this.isNew) syncDirectoryNow(dirname(this.path));
    this.isNew = false;
  }

  /** False if another program has deleted, replaced or overwritten the file since the last look. */
  checkPlace(): boolean {
    const { fd = this.#reopen() } = this;
    // The size alone would not do: an append to a file that was cut short restores it.
    const found = Buffer.alloc(TAG_BYTES);
    fs.readSync(fd, found, 0, TAG_BYTES, this.#seen.end - TAG_BYTES);
    const isWhole = found.equals(this.#seen.tag);
    this.#seen = this.#lastTag();
    return isWhole && isAt(fd, this.path) && fs.fstatSync(fd).size === this.#seen.end;
  }

  #lastTag(): { end: number; tag: Uint8Array } {
    return { end: this.start + this.length, tag: this.chain.last.slice() };
  }

  /** Windows replaces no file that is open. The next use opens it again. */
  letGo(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) ifPossible(() => fs.closeSync(fd));
  }

  #reopen(): number {
    this.fd = openAlone(this.path, 'r+');
    return this.fd;
  }

  /** For a file that was replaced. Its last close frees its blocks, which takes a while. */
  discard(): void {
    if (this.fd !== undefined) fs.close(this.fd, () => undefined);
    this.fd = undefined;
    this.chain.close();
  }

  close(): void {
    this.letGo();
    this.chain.close();
  }
}
