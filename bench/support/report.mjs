/** Prints a Markdown table, ready for the docs. @param {string} title @param {object[]} rows */
export function printTable(title, rows) {
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const cells = [columns, ...rows.map((row) => columns.map((name) => `${row[name] ?? ''}`))];
  const widths = columns.map((_, i) => Math.max(3, ...cells.map((row) => row[i].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  const lines = cells.map(
    (row) => `| ${row.map((cell, i) => cell.padEnd(widths[i])).join(' | ')} |`,
  );
  console.log(`\n${title}\n\n${lines.join('\n')}`);
}

/** @param {number[]} values @returns {number} */
export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** @param {number} value @returns {string} Three significant digits. */
export const short = (value) =>
  value !== 0 && Math.abs(value) < 1e-4
    ? value.toExponential(1)
    : `${Number(value.toPrecision(3))}`;

/** @param {{ median: number, spread: number }} summary @param {string} unit @returns {string} */
export function withSpread({ median, spread }, unit = '') {
  return `${short(median)}${unit} ±${Math.round(100 * spread)}%`;
}

/** @param {number[]} scores @returns {number} Four standard errors of their mean. */
export function noiseOf(scores) {
  const average = mean(scores);
  return 4 * Math.sqrt(mean(scores.map((score) => (score - average) ** 2)) / (scores.length - 1));
}

/** @param {number} from @param {number} count @returns {number[]} */
export const range = (from, count) => Array.from({ length: count }, (_, i) => from + i);

/** A failure also fails the run. @type {(holds: boolean) => string} */
export function verdict(holds) {
  if (!holds) process.exitCode = 1;
  return holds ? 'yes' : 'NO';
}
