// Reads the genuine records of a journal, and judges whatever follows them.
import { corrupt } from '../storage/header.js';
import { ANY_OR_END, type Decoding, READ_BYTES } from '../storage/reader.js';
import {
  BODY_AT,
  bodyBytesAt,
  type Chain,
  HEAD_BYTES,
  hasSoundHead,
  headOf,
  integerAt,
  MARK,
  MARK_BYTES,
  recordBytes,
  TAG_BYTES,
} from './records.js';

/** A record's type, and where its body lies. The bytes are valid only during the call. */
export type Visit = (type: number, bytes: Buffer, start: number, end: number) => void;

export interface Extent {
  /** The bytes of genuine records, and of what follows them. */
  readonly length: number;
  readonly dropped: number;
  /** Whether more was dropped than one write. */
  readonly isLoss: boolean;
}

const MARK_RECORD_BYTES = recordBytes(MARK_BYTES);

/** Where each whole record's frame starts, and last where the tag of the final one does. */
function frameOffsets(bytes: Buffer): Uint32Array {
  const offsets = new Uint32Array(Math.ceil(bytes.length / recordBytes(0)) + 1);
  let count = 0;
  for (let at = TAG_BYTES; at + HEAD_BYTES <= bytes.length && hasSoundHead(bytes, at); ) {
    at += recordBytes(bodyBytesAt(bytes, at));
    if (at > bytes.length) break;
    offsets[++count] = at - TAG_BYTES;
  }
  return offsets.subarray(0, count + 1);
}

/** Whether these bytes could be the start of one record, or all of it. */
function isOneWrite(bytes: Buffer): boolean {
  return (
    bytes.length < HEAD_BYTES ||
    (hasSoundHead(bytes, 0) && bytes.length <= recordBytes(bodyBytesAt(bytes, 0)))
  );
}

/** `bytes` lie at `position`, past the end of the genuine records at `length`. */
function assertNoMarkAgainst(chain: Chain, bytes: Buffer, position: number, length: number): void {
  const head = Buffer.alloc(HEAD_BYTES);
  head.writeInt32LE(headOf(MARK, MARK_BYTES));
  for (let at = bytes.indexOf(head); at >= 0; at = bytes.indexOf(head, at + 1)) {
    const mark = bytes.subarray(at, at + MARK_RECORD_BYTES);
    if (mark.length < MARK_RECORD_BYTES) return;
    const frame = Buffer.concat([mark.subarray(-2 * TAG_BYTES, -TAG_BYTES), mark]);
    if (chain.countGenuine(frame, Uint32Array.of(0, mark.length)) === 0) continue;
    // No crash moves bytes, or damages any that were synced.
    if (integerAt(frame, BODY_AT) !== position + at || integerAt(frame, BODY_AT + 8) > length) {
      throw corrupt('its journal was damaged or altered after it had reached the disk');
    }
  }
}

/** Reads on from the first bad record, which `start` holds. Returns how many bytes there were. */
function* searchRest(chain: Chain, start: Buffer, length: number): Decoding<number> {
  let position = length;
  for (let bytes = start; ; ) {
    assertNoMarkAgainst(chain, bytes, position, length);
    const piece = yield ANY_OR_END;
    if (piece.length === 0) return position + bytes.length - length;
    const kept = bytes.subarray(-MARK_RECORD_BYTES);
    position += bytes.length - kept.length;
    bytes = Buffer.concat([kept, piece]);
  }
}

/** Leaves `chain` after the last genuine record. */
export function* readRecords(chain: Chain, visit: Visit): Decoding<Extent> {
  let length = 0;
  let rest: Buffer = Buffer.alloc(0);
  let unread: Uint8Array = rest;
  while (isOneWrite(rest)) {
    if (unread.length === 0) unread = yield ANY_OR_END;
    if (unread.length === 0) {
      assertNoMarkAgainst(chain, rest, length, length);
      return { length, dropped: rest.length, isLoss: false };
    }
    const bytes = Buffer.concat([chain.last, rest, unread.subarray(0, READ_BYTES)]);
    unread = unread.subarray(READ_BYTES);
    const offsets = frameOffsets(bytes);
    const genuine = chain.countGenuine(bytes, offsets);
    for (let i = 0; i < genuine; i++) {
      visit(bytes[offsets[i] + TAG_BYTES], bytes, offsets[i] + BODY_AT, offsets[i + 1]);
    }
    const end = offsets[genuine];
    chain.last.set(bytes.subarray(end, end + TAG_BYTES));
    rest = bytes.subarray(end + TAG_BYTES);
    length += end;
  }
  const dropped = yield* searchRest(chain, Buffer.concat([rest, unread]), length);
  return { length, dropped, isLoss: true };
}
