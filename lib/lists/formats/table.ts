// One column of a CSV or TSV file.
import { type CsvError, parse } from 'csv-parse/sync';
import type { Entries, Reading } from '../reading.js';
import type { Chunks } from '../text/decode.js';
import { stretches, TextCheck } from '../text/stretches.js';
import { tsvCells } from './cells.js';
import { findLayout, HEADER_LINES, type Layout, startsWithHash, type TextLine } from './layout.js';
import { RecordJoiner, type SourceLine } from './records.js';

/** The most lines that are held while looking for the header, comments included. */
const MAX_START_LINES = 1000;

async function* sourceLines(chunks: Chunks, reading: Reading): AsyncGenerator<SourceLine[]> {
  const check = new TextCheck(reading);
  let line = 1;
  for await (const [stretch, isWhole] of stretches(chunks, reading.maxRecordBytes)) {
    if (!isWhole) throw reading.recordTooLong(line);
    const pieces = check
      .clean(stretch, line)
      .toString()
      .split(/(\r\n|\r|\n)/);
    const lines: SourceLine[] = [];
    for (let i = 0; i + 1 < pieces.length; i += 2) {
      // Files that were joined with cat have marks in the middle too.
      const text = pieces[i].startsWith('\ufeff') ? pieces[i].slice(1) : pieces[i];
      lines.push({ line: line++, text, end: pieces[i + 1] });
    }
    yield lines;
  }
}

/** The parser's own trimming would take tabs and no-break spaces too, which rows with no quote keep. */
function withoutSpacing(rows: readonly string[], delimiter: string): string[] {
  const spacing = new RegExp(`("[^"]*")|(^|[${delimiter}])(?:\\s+(?=")| +)`, 'g');
  return rows.map((row) => row.replace(spacing, '$1$2'));
}

function parseRecords(records: readonly TextLine[], layout: Layout, reading: Reading): string[][] {
  const { delimiter, width, isSpaced } = layout;
  const unspace = (cells: string[]): string[] =>
    isSpaced ? cells.map((cell) => cell.replace(/^ +/, '')) : cells;
  if (delimiter === '\t') {
    return records.map(({ text }) =>
      tsvCells(isSpaced ? text.replace(/\t +/g, '\t') : text, width),
    );
  }
  if (!records.some(({ text }) => text.includes('"'))) {
    return records.map(({ text }) => unspace(text.split(delimiter)));
  }
  try {
    const texts = records.map(({ text }) => text);
    const rows = isSpaced ? withoutSpacing(texts, delimiter) : texts;
    return parse(rows.map((row) => `${row}\n`).join(''), {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
    });
  } catch (error) {
    // The parser's own messages quote cells.
    const { code, records: done } = error as CsvError;
    throw reading.error(
      records[done as number].line,
      `is not valid CSV (${code}). Check its quotes.`,
    );
  }
}

function pickColumn(records: readonly TextLine[], layout: Layout, reading: Reading): Entries {
  const [values, numbers, texts]: [string[], number[], string[]] = [[], [], []];
  for (const [i, cells] of parseRecords(records, layout, reading).entries()) {
    const { line, text } = records[i];
    // A stray delimiter would shift the columns, and the wrong cell would go in unnoticed.
    if (cells.length > layout.width && cells.slice(layout.width).some(Boolean)) {
      const others = reading.options.header === false ? 'the first rows' : 'the header';
      throw reading.error(
        line,
        `has more cells than ${others}. Quote cells that hold the delimiter.`,
      );
    }
    if (cells[layout.index]) {
      values.push(cells[layout.index]);
      numbers.push(line);
      texts.push(text);
    } else if (cells.some(Boolean)) {
      reading.note('missing', line);
    }
  }
  return { values, numbers, recordAt: (index) => texts[index] };
}

export async function* readTable(chunks: Chunks, reading: Reading): AsyncGenerator<Entries> {
  const input = sourceLines(chunks, reading);
  const held: SourceLine[][] = [];
  const start: SourceLine[] = [];
  for (let rows = 0; rows < HEADER_LINES && start.length < MAX_START_LINES; ) {
    const { done, value } = await input.next();
    if (done) break;
    held.push(value);
    for (const source of value) {
      if (rows === HEADER_LINES || start.length === MAX_START_LINES || source.text.trim() === '')
        continue;
      start.push(source);
      if (!startsWithHash(source)) rows++;
    }
    if (start.length === 0) held.pop();
  }
  if (start.length === 0) throw reading.error(undefined, 'It is empty, so it has no columns.');
  const layout = findLayout(start, reading);
  const joiner = new RecordJoiner(layout, reading);
  const entriesOf = (lines: readonly SourceLine[]): Entries => {
    for (const source of lines) joiner.push(source);
    return pickColumn(joiner.take(), layout, reading);
  };
  for (const lines of held.splice(0)) yield entriesOf(lines);
  for await (const lines of input) yield entriesOf(lines);
  yield pickColumn(joiner.finish(), layout, reading);
}
