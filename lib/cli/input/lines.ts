// From chunks of UTF-8 to checked lines, packed as the filters take them.
import { isUtf8 } from 'node:buffer';
import { dataView } from '../../support/bytes.js';
import { type CliError, lineError } from '../failure.js';
import type { Chunks } from './decode.js';

const LF = 0x0a;
const CR = 0x0d;
const TAB = 0x09;
const SPACE = 0x20;
const BOM_BYTES = 3;

/** The lines of a stretch of input, without their ends and without the blank ones. */
export interface Lines {
  readonly data: Buffer;
  readonly offsets: Uint32Array;
  /** Each line's number in the input, from 1. */
  readonly numbers: Float64Array;
  /** The stretch as it came, and the number of its first line. */
  readonly raw: Buffer;
  readonly first: number;
  /** How many lines were left out for holding only spaces and tabs. */
  readonly blank: number;
}

export interface LineLimit {
  readonly bytes: number;
  tooLong(line: number): CliError;
}

export function textOf({ data, offsets }: Lines, index: number): string {
  return data.toString('utf8', offsets[index], offsets[index + 1]);
}

function notText(line: number, hasNul: boolean): CliError {
  return lineError(
    line,
    hasNul
      ? 'has a NUL byte. If the input is UTF-16 without a mark, pass --encoding utf-16le or utf-16be.'
      : 'is not valid text. Name its encoding, for example --encoding windows-1252.',
  );
}

function isBlank(data: Buffer, from: number, to: number): boolean {
  return data.subarray(from, to).every((byte) => byte === SPACE || byte === TAB);
}

class Splitter {
  /** The number of the next line. */
  line = 1;
  #offsets = new Uint32Array(0);
  #numbers = new Float64Array(0);

  constructor(private readonly limit: LineLimit) {}

  /** `raw` ends with a line end. */
  split(raw: Buffer): Lines {
    if (this.#numbers.length <= raw.length / 2) {
      this.#numbers = new Float64Array(raw.length + 1);
      this.#offsets = new Uint32Array(raw.length + 2);
    }
    const first = this.line;
    const data = Buffer.allocUnsafe(raw.length);
    const { count, blank } = this.#copyLines(raw, data);
    const offsets = this.#offsets.slice(0, count + 1);
    const lines = { data, offsets, numbers: this.#numbers.slice(0, count), raw, first, blank };
    if (isUtf8(raw)) return lines;
    const isBad = (_: number, i: number): boolean =>
      !isUtf8(data.subarray(offsets[i], offsets[i + 1]));
    throw notText(lines.numbers.find(isBad) as number, false);
  }

  /** Four bytes at a time while none is a control character up to CR, and then byte by byte. */
  #copyLines(raw: Buffer, data: Buffer): { count: number; blank: number } {
    const [source, target] = [dataView(raw), dataView(data)];
    const [offsets, numbers, most, size] = [
      this.#offsets,
      this.#numbers,
      this.limit.bytes,
      raw.length,
    ];
    let line = this.line;
    let count = 0;
    let blank = 0;
    let to = 0;
    for (let at = 0; at < size; line++) {
      // Files that were joined with cat have marks in the middle too.
      if (raw[at] === 0xef && raw[at + 1] === 0xbb && raw[at + 2] === 0xbf) at += BOM_BYTES;
      for (; at + 4 <= size; at += 4, to += 4) {
        const word = source.getInt32(at, true);
        if (((word - 0x0e0e0e0e) & ~word & 0x80808080) !== 0) break;
        target.setInt32(to, word, true);
      }
      let byte = raw[at++];
      for (; byte !== LF && byte !== CR; byte = raw[at++]) {
        if (byte === 0) throw notText(line, true);
        data[to++] = byte;
      }
      if (byte === CR && at < size && raw[at] === LF) at++;
      if (to === offsets[count]) continue;
      if (data[offsets[count]] <= SPACE && isBlank(data, offsets[count], to)) {
        to = offsets[count];
        blank++;
        continue;
      }
      if (to - offsets[count] > most) throw this.limit.tooLong(line);
      numbers[count++] = line;
      offsets[count] = to;
    }
    this.line = line;
    return { count, blank };
  }
}

export async function* readLines(chunks: Chunks, limit: LineLimit): AsyncGenerator<Lines> {
  const splitter = new Splitter(limit);
  let unfinished: Buffer[] = [];
  let waiting = 0;
  let afterCr = false;
  for await (const piece of chunks) {
    if (piece.length === 0) continue;
    // A CRLF that is split between chunks is one line end.
    const chunk: Buffer = afterCr && piece[0] === LF ? piece.subarray(1) : piece;
    afterCr = chunk.at(-1) === CR;
    let end = chunk.length;
    while (end > 0 && chunk[end - 1] !== LF && chunk[end - 1] !== CR) end--;
    if (end > 0) {
      yield splitter.split(Buffer.concat([...unfinished, chunk.subarray(0, end)]));
      [unfinished, waiting] = [[], 0];
    }
    unfinished.push(chunk.subarray(end));
    waiting += chunk.length - end;
    if (waiting > limit.bytes + BOM_BYTES) throw limit.tooLong(splitter.line);
  }
  if (waiting > 0) yield splitter.split(Buffer.concat([...unfinished, Buffer.of(LF)]));
}
