// A JSON array, or JSON Lines, of items or of records that hold them.

import { ListError } from '../error.js';
import type { Entries, Reading } from '../reading.js';
import { type Chunks, SMALL_CHUNK_BYTES } from '../text/decode.js';
import { BOM, eachLine, stretches, TextCheck } from '../text/stretches.js';
import {
  type Container,
  type JsonType,
  type JsonVisitor,
  JsonWalker,
  MAX_DEPTH,
  TooDeep,
} from './json-walker.js';

/** How much longer than its bytes a string can be written: "\u0001" for one. */
const MAX_ESCAPE = 6;

/** Picks the values at one path. */
class Picker implements JsonVisitor {
  line = 1;
  records = 0;
  matches = 0;
  #values: string[] = [];
  #numbers: number[] = [];
  readonly #wanted: string;
  readonly longestPath: number;
  /** The open objects on the way to the field, each with its line and the findings before it. */
  readonly #searches: { path: string; line: number; findings: number }[] = [];
  /** Matches, and records that were counted as missing. */
  #findings = 0;

  constructor(private readonly reading: Reading) {
    const { field } = reading.options;
    this.#wanted = field === undefined ? '' : `${field}.`;
    this.longestPath = this.#wanted.length;
  }

  value(type: JsonType, text: string, path: string, parent: Container | undefined): void {
    if (path === this.#wanted) {
      this.#pick(type, text, parent);
    } else if (this.#wanted.startsWith(path)) {
      if (type !== 'array') this.records++;
      if (type === 'object')
        this.#searches.push({ path, line: this.line, findings: this.#findings });
      else if (type !== 'array') this.#miss(this.line);
    }
  }

  close({ isArray, path }: Container): void {
    const search = this.#searches.at(-1);
    if (isArray || search?.path !== path) return;
    this.#searches.pop();
    if (search.findings === this.#findings) this.#miss(search.line);
  }

  #miss(line: number): void {
    this.#findings++;
    this.reading.note('missing', line);
  }

  #pick(type: JsonType, text: string, parent: Container | undefined): void {
    const refuse = (problem: string): Error => this.reading.error(this.line, problem);
    this.matches++;
    this.#findings++;
    if (type === 'null' || text === '') {
      this.#miss(this.line);
    } else if (type === 'string' || (type === 'number' && /^(0|-?[1-9]\d*)$/.test(text))) {
      this.#values.push(text);
      this.#numbers.push(this.line);
    } else if (type === 'object') {
      throw refuse("has a record where an item should be. Name its field, as in `field: 'a.b'`.");
    } else if (type !== 'array' || parent?.isArray) {
      const what = {
        array: 'an array within an array',
        number: 'a number that is not plain digits',
        boolean: 'a boolean',
      };
      throw refuse(`has ${what[type]}. An item is a string or a whole number.`);
    }
  }

  take(): Entries {
    const entries = { values: this.#values, numbers: this.#numbers };
    [this.#values, this.#numbers] = [[], []];
    return entries;
  }
}

class JsonReader {
  readonly picker: Picker;
  readonly #walker: JsonWalker;
  /** Whether part of the present line has been fed. */
  #inLine = false;

  constructor(private readonly reading: Reading) {
    this.picker = new Picker(reading);
    this.#walker = new JsonWalker(this.picker);
  }

  #write(bytes: Buffer): void {
    const { reading, picker } = this;
    try {
      this.#walker.write(bytes);
    } catch (error) {
      if (error instanceof ListError) throw error;
      throw reading.error(
        picker.line,
        error instanceof TooDeep
          ? `is nested more than ${MAX_DEPTH} deep, which is the limit.`
          : 'is not valid JSON, which is UTF-8 and has no comments, trailing commas or NaN.',
      );
    }
    const limit = reading.maxRecordBytes + (MAX_ESCAPE - 1) * reading.maxValueBytes;
    if (this.#walker.pendingBytes > limit) {
      throw reading.error(
        picker.line,
        `has a string or number of over ${limit} bytes, which is the limit.`,
      );
    }
  }

  /** Line by line, so that each value and each error has its number. */
  feed(bytes: Buffer): void {
    const write = (piece: Buffer): void => {
      // Files that were joined with cat have marks in the middle too.
      const isMarked = !this.#inLine && piece[0] === BOM[0] && BOM.equals(piece.subarray(0, 3));
      this.#write(isMarked ? piece.subarray(BOM.length) : piece);
    };
    const rest = eachLine(bytes, (from, to) => {
      write(bytes.subarray(from, to + 1));
      this.#inLine = false;
      this.picker.line++;
    });
    if (rest === bytes.length) return;
    write(bytes.subarray(rest));
    this.#inLine = true;
  }

  end(): void {
    const { reading, picker } = this;
    if (!this.#walker.end()) {
      const line = this.#inLine ? picker.line : picker.line - 1;
      throw reading.error(line, 'ends in the middle of the JSON. Fetch the file again.');
    }
    if (picker.matches === 0 && picker.records > 0) {
      throw reading.error(
        undefined,
        `No record has the field "${reading.options.field}". Check \`field\`.`,
      );
    }
  }
}

export async function* readJson(chunks: Chunks, reading: Reading): AsyncGenerator<Entries> {
  const reader = new JsonReader(reading);
  const check = new TextCheck(reading);
  let startsLine = true;
  for await (const [stretch, endsLine] of stretches(chunks, SMALL_CHUNK_BYTES)) {
    // The pieces of a long line may end within a character. The parser checks those.
    const bytes: Buffer =
      startsLine && endsLine ? check.clean(stretch, reader.picker.line) : stretch;
    startsLine = endsLine;
    reader.feed(bytes);
    yield reader.picker.take();
  }
  reader.end();
  yield reader.picker.take();
}
