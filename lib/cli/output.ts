// What the operator sees.
import { once } from 'node:events';
import { formatCount } from '../support/numbers.js';

export function formatBytes(bytes: number): string {
  const units = ['bytes', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)} ${units[power]}`;
}

export function formatChance(chance: number): string {
  const rounded = Number((chance >= 1e-4 ? 100 * chance : chance).toPrecision(3));
  return chance >= 1e-4 || chance === 0 ? `${rounded}%` : rounded.toExponential();
}

export function formatTable(rows: readonly (readonly string[])[]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column].length));
  const format = (row: readonly string[]): string =>
    row.map((cell, column) => cell.padEnd(width(column))).join('  ');
  return rows.map((row) => format(row).trimEnd()).join('\n');
}

/** Waits when the reader is slower, so that output never piles up in memory. */
export async function write(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain');
}

export function report(flags: { json?: boolean }, data: object, text: string): Promise<void> {
  return write(`${flags.json ? JSON.stringify(data) : text}\n`);
}

export function warn(message: string): void {
  process.stderr.write(`keyed-filters: warning: ${message}\n`);
}

/** One line on a terminal, rewritten in place. Elsewhere it prints nothing. */
export class Progress {
  #shownAt = -Infinity;

  constructor(
    private readonly activity: string,
    private readonly total?: number,
    private readonly unit = 'lines',
  ) {}

  show(done: number): void {
    if (!process.stderr.isTTY || performance.now() - this.#shownAt < 100) return;
    this.#shownAt = performance.now();
    const share = this.total ? ` (${Math.floor((100 * done) / this.total)}%)` : '';
    process.stderr.write(`\r${this.activity}: ${formatCount(done)} ${this.unit}${share}\x1b[K`);
  }

  clear(): void {
    if (this.#shownAt > -Infinity) process.stderr.write('\r\x1b[K');
  }
}
