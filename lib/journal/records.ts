// A journal's records, and the chain of tags that binds each to its place. docs/internals/format.md has the bytes.
import { createHmac } from 'node:crypto';
import type { Engine, Prf } from '../engine/engine.js';
import { SEED_BYTES } from '../engine/table.js';
import type { Seal } from '../storage/reader.js';

export const ADDS = 1;
export const DELETES = 2;
/** To the newest layer: a time, the seeds, and for each whether it is new to the whole filter. */
export const LAYER_ADDS = 3;
export const RESERVATION = 4;
export const CHANGE = 5;
/** Says how much had been synced. It can be verified without the records before it. */
export const MARK = 6;

export const HEAD_BYTES = 4;
export const TAG_BYTES = 16;
export const TIME_BYTES = 8;
/** Its own position, the synced length, and the tag before it. */
export const MARK_BYTES = 16 + TAG_BYTES;
const MAX_BODY_BYTES = 0xffff;
/** The most items in one record. */
export const MAX_ITEMS = 2048;
export const LAYER_ITEM_BYTES = SEED_BYTES + 1;

/** A frame is the tag before a record, and then the record. Its own tag is of all up to there. */
export const BODY_AT = TAG_BYTES + HEAD_BYTES;
export const newFrame = (): Buffer => Buffer.alloc(BODY_AT + MAX_BODY_BYTES + TAG_BYTES);
export const recordBytes = (bodyBytes: number): number => HEAD_BYTES + bodyBytes + TAG_BYTES;

/** The last byte checks the others, which tells a record that was cut short from a damaged length. */
export function headOf(type: number, bodyBytes: number): number {
  const check = 0xff ^ type ^ (bodyBytes & 0xff) ^ (bodyBytes >>> 8);
  return type | (bodyBytes << 8) | (check << 24);
}

export const bodyBytesAt = (bytes: Buffer, at: number): number =>
  bytes[at + 1] | (bytes[at + 2] << 8);

export const hasSoundHead = (bytes: Buffer, at: number): boolean =>
  bytes.readInt32LE(at) === headOf(bytes[at], bodyBytesAt(bytes, at));

export function writeInteger(bytes: Buffer, at: number, value: number): void {
  bytes.writeUInt32LE(value >>> 0, at);
  bytes.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

export const integerAt = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

/** Far cheaper than a call to `set` or `copy`. */
export function copyTag(from: Uint8Array, start: number, to: Uint8Array, at: number): void {
  for (let i = 0; i < TAG_BYTES; i++) to[at + i] = from[start + i];
}

/** AES-CMAC under a key that belongs to one saved filter. */
export class Chain {
  /** The tag of the last record, and at first the end of the saved filter's. */
  readonly last = new Uint8Array(TAG_BYTES);
  readonly #prf: Prf;
  readonly #tag = new Uint8Array(new ArrayBuffer(TAG_BYTES));

  constructor(engine: Engine, { authKey, tag }: Seal) {
    const mac = createHmac('sha256', authKey).update('keyed-filters/3 journal\0');
    const subkeys = mac.update(tag).digest();
    const material = Buffer.alloc(64);
    material.set(subkeys);
    this.#prf = engine.openPrf(material);
    subkeys.fill(0);
    material.fill(0);
    this.last.set(tag.subarray(-TAG_BYTES));
  }

  /** Completes a frame whose head and body are in place. The chain stays where it is. */
  sign(frame: Buffer, bodyBytes: number): void {
    const end = BODY_AT + bodyBytes;
    copyTag(this.last, 0, frame, 0);
    this.#prf.words({ data: frame, layout: end, count: 1 }, 1, this.#tag);
    copyTag(this.#tag, 0, frame, end);
  }

  /** Moves past the frame that was signed last. */
  advance(): void {
    copyTag(this.#tag, 0, this.last, 0);
  }

  /** How many frames have the right tag, before the first that does not. Frame i ends in the tag at offsets[i + 1]. */
  countGenuine(bytes: Uint8Array, offsets: Uint32Array): number {
    const count = offsets.length - 1;
    const tags = this.#prf.words({ data: bytes, layout: offsets, count }, 1);
    for (let i = 0; i < count; i++) {
      let difference = 0;
      for (let at = 0; at < TAG_BYTES; at++) {
        difference |= tags[TAG_BYTES * i + at] ^ bytes[offsets[i + 1] + at];
      }
      if (difference !== 0) return i;
    }
    return count;
  }

  close(): void {
    this.#prf.close();
  }
}
