// One column of a CSV or TSV file.
import { type CsvError, type InfoRecord, Parser } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { CliError, lineError } from '../failure.js';
import { type Lines, textOf } from './lines.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** How far down the header may be, under titles and notes. */
const HEADER_LINES = 20;

export interface Row {
  readonly value: string;
  readonly line: number;
  /** The whole record, without its line end. */
  readonly text: string;
}

interface Header {
  readonly line: number;
  readonly delimiter: string;
  readonly names: string[];
}

function namesIn(text: string, delimiter: string): string[] {
  try {
    return (parse(text, { delimiter })[0] ?? []).map((name) => name.trim());
  } catch {
    return []; // not this file's delimiter, or a title
  }
}

/** The line and delimiter that give the most columns, the wanted one among them. */
function findHeader(start: readonly Lines[], column: string): Header & { index: number } {
  const candidates = start
    .flatMap((lines) =>
      Array.from(lines.numbers.subarray(0, HEADER_LINES), (line, i) => ({
        line,
        text: textOf(lines, i),
      })),
    )
    .slice(0, HEADER_LINES)
    .flatMap(({ line, text }) =>
      DELIMITERS.map((delimiter) => ({ line, delimiter, names: namesIn(text, delimiter) })),
    )
    .sort((a, b) => b.names.length - a.names.length);
  const folds = [
    (name: string) => name.normalize(),
    (name: string) => name.normalize().toLowerCase(),
  ];
  for (const fold of folds) {
    const isWanted = (name: string): boolean => fold(name) === fold(column);
    const header = candidates.find(({ names }) => names.some(isWanted));
    if (!header) continue;
    if (header.names.filter(isWanted).length > 1) {
      throw lineError(header.line, `has two columns named "${column}". Rename one.`);
    }
    return { ...header, index: header.names.findIndex(isWanted) };
  }
  // The names that were found are not shown: without a header they would be items.
  throw new CliError(
    `No column "${column}" in the first ${HEADER_LINES} lines. Check --column against the header row.`,
  );
}

function fromLine({ raw, first }: Lines, line: number): Buffer {
  const skipped = new RegExp(`^(?:[^\r\n]*(?:\r\n|\r|\n)){0,${Math.max(0, line - first)}}`);
  return raw.subarray(skipped.exec(raw.toString('latin1'))?.[0].length);
}

class ColumnReader {
  readonly #parser: Parser;
  readonly #header: Header & { index: number };
  #rows: Row[] = [];
  /** Where the next record starts. Counted here, since the parser takes a quoted CRLF for two. */
  #line: number;

  constructor(header: Header & { index: number }, maxRecordBytes: number) {
    this.#header = header;
    this.#line = header.line;
    this.#parser = new Parser({
      bom: true,
      delimiter: header.delimiter,
      record_delimiter: ['\r\n', '\n', '\r'],
      max_record_size: maxRecordBytes,
      relax_column_count: true,
      raw: true,
      on_record: (entry: unknown, _: InfoRecord) =>
        this.#take(entry as { record: string[]; raw: string }),
    });
    this.#parser.on('error', () => undefined).resume(); // `feed` reports errors
  }

  #take({ record, raw }: { record: string[]; raw: string }): undefined {
    const { names, index, line: headerLine } = this.#header;
    const line = this.#line;
    const text = raw.replace(/(\r\n|\r|\n)$/, '');
    this.#line += text.split(/\r\n|\r|\n/).length;
    // A stray delimiter would shift the columns, and the wrong cell would go in unnoticed.
    if (record.slice(names.length).some((cell) => cell !== '')) {
      throw lineError(line, 'has more cells than the header. Quote cells that hold the delimiter.');
    }
    if (line > headerLine && record[index]) this.#rows.push({ value: record[index], line, text });
    return undefined;
  }

  /** Without `bytes`, it ends the input. */
  async feed(bytes?: Buffer): Promise<Row[]> {
    const error = await new Promise<unknown>((done) =>
      bytes ? this.#parser.write(bytes, done) : this.#parser.end(done),
    );
    if (error instanceof CliError) throw error;
    // The parser's own messages quote cells.
    if (error)
      throw lineError(
        this.#line,
        `is not valid CSV (${(error as CsvError).code}). Check its quotes.`,
      );
    return this.#rows.splice(0);
  }
}

export async function* readColumn(
  input: AsyncGenerator<Lines>,
  column: string,
  maxRecordBytes: number,
): AsyncGenerator<Row[]> {
  const start: Lines[] = [];
  for (let seen = 0; seen < HEADER_LINES; ) {
    const { done, value } = await input.next();
    if (done) break;
    start.push(value);
    seen += value.numbers.length;
  }
  const header = findHeader(start, column);
  const reader = new ColumnReader(header, maxRecordBytes);
  for (const lines of start) yield await reader.feed(fromLine(lines, header.line));
  for await (const { raw } of input) yield await reader.feed(raw);
  yield await reader.feed();
}
