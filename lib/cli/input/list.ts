// A list as batches of items.
import type { ItemRules } from '../../items/item.js';
import type { Items } from '../../items/packed.js';
import { CliError, lineError } from '../failure.js';
import type { Row } from './csv.js';
import { utf8Chunks } from './decode.js';
import { type LineLimit, type Lines, readLines, textOf } from './lines.js';

export interface InputFlags {
  readonly encoding?: string;
  readonly column?: string;
  readonly hex?: boolean;
}

export interface Batch {
  readonly items: Items;
  readonly count: number;
  /** Lines that were skipped for holding only spaces and tabs. */
  readonly blank: number;
  /** The line that item i came from. */
  textAt(index: number): string;
  /** The numbers of the lines whose items start or end with white space. */
  paddedLines(): number[];
}

const MAX_RECORD_BYTES = 2 ** 20;
const PADDED = /^\s|\s$/;

/** Whether white space could start with this byte in UTF-8. */
const mayStartSpace = (byte: number): boolean =>
  byte <= 0x20 || byte === 0xc2 || byte >> 2 === 0x38;

function paddedAmong(lines: Lines): number[] {
  const { data, offsets, numbers } = lines;
  const padded: number[] = [];
  for (let i = 0; i < numbers.length; i++) {
    const last = data[offsets[i + 1] - 1];
    const isSuspect = mayStartSpace(data[offsets[i]]) || last <= 0x20 || last >= 0x80;
    if (isSuspect && PADDED.test(textOf(lines, i))) padded.push(numbers[i]);
  }
  return padded;
}

function packedBatch(lines: Lines): Batch {
  return {
    items: { data: lines.data, offsets: lines.offsets },
    count: lines.numbers.length,
    blank: lines.blank,
    textAt: (index) => textOf(lines, index),
    paddedLines: () => paddedAmong(lines),
  };
}

function rowsOf(lines: Lines): Row[] {
  return Array.from(lines.numbers, (line, i) => {
    const text = textOf(lines, i);
    return { value: text, line, text };
  });
}

function fromHex({ value, line }: Row): Buffer {
  const digits = value.trim().replace(/^0x/i, '');
  const bytes = Buffer.from(digits, 'hex');
  if (bytes.length > 0 && 2 * bytes.length === digits.length) return bytes;
  throw lineError(line, 'is not an even number of hex digits. Correct it, or leave out --hex.');
}

/** Normalisation applies to strings only, so these items cannot stay packed. */
function rowBatch(all: readonly Row[], hex: boolean, rules: ItemRules, limit: LineLimit): Batch {
  const trims = hex || rules.normalize.includes('trim');
  const rows = trims ? all.filter(({ value }) => value.trim() !== '') : all;
  const items = rows.map((row) => {
    const item = hex ? fromHex(row) : row.value;
    if (Buffer.byteLength(item) > rules.maxItemBytes) throw limit.tooLong(row.line);
    return item;
  });
  return {
    items,
    count: rows.length,
    blank: 0,
    textAt: (index) => rows[index].text,
    paddedLines: () =>
      trims ? [] : rows.filter(({ value }) => PADDED.test(value)).map(({ line }) => line),
  };
}

/** Lines that are empty, or empty once trimmed for a filter that trims, are not items. */
export async function* readList(
  path: string,
  flags: InputFlags,
  rules: ItemRules,
): AsyncGenerator<Batch> {
  const { column, hex = false } = flags;
  const itemBytes = hex ? 2 * rules.maxItemBytes + 64 : rules.maxItemBytes;
  const limit: LineLimit = {
    bytes: column === undefined ? itemBytes : itemBytes + MAX_RECORD_BYTES,
    tooLong: (line) =>
      lineError(
        line,
        `is longer than an item may be (${rules.maxItemBytes} bytes). Correct it, or build with a ` +
          'larger --max-item-bytes.',
      ),
  };
  const input = readLines(utf8Chunks(path, flags.encoding), limit);
  try {
    if (column !== undefined) {
      const { readColumn } = await import('./csv.js');
      for await (const rows of readColumn(input, column, limit.bytes))
        yield rowBatch(rows, hex, rules, limit);
      return;
    }
    for await (const lines of input) {
      yield hex || rules.normalize.length > 0
        ? { ...rowBatch(rowsOf(lines), hex, rules, limit), blank: lines.blank }
        : packedBatch(lines);
    }
  } catch (error) {
    const name = path === '-' ? 'standard input' : path;
    if (error instanceof CliError) error.message = `${name}: ${error.message}`;
    else (error as NodeJS.ErrnoException).path ??= name;
    throw error;
  }
}
