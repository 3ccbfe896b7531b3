import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { printTable, short } from './report.mjs';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const RESULTS = join(ROOT, 'bench', 'results');
mkdirSync(RESULTS, { recursive: true });

export const MACHINE = `${cpus()[0].model}, ${cpus().length} cores, ${process.platform} ${process.arch}, Node.js ${process.versions.node}`;

/**
 * The median, and half the interquartile range as a share of it.
 * @param {number[]} samples @returns {{ median: number, spread: number }}
 */
export function summarize(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share) => {
    const index = share * (sorted.length - 1);
    return (sorted[Math.floor(index)] + sorted[Math.ceil(index)]) / 2;
  };
  return { median: at(0.5), spread: (at(0.75) - at(0.25)) / 2 / at(0.5) };
}

/** @param {() => unknown} job @returns {Promise<number>} Milliseconds. */
export async function time(job) {
  const start = performance.now();
  await job();
  return performance.now() - start;
}

/**
 * Runs the jobs in turn, round after round, so that a slow spell of the machine hits them alike.
 * The first round only warms up.
 * @param {Record<string, () => number | Promise<number>>} jobs Each returns its own measurement.
 * @param {number} rounds @returns {Promise<Record<string, number>>} Medians.
 */
export async function alternate(jobs, rounds) {
  const samples = Object.fromEntries(Object.keys(jobs).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, job] of Object.entries(jobs)) samples[name].push(await job());
  }
  return Object.fromEntries(
    Object.entries(samples).map(([name, values]) => [name, summarize(values.slice(1)).median]),
  );
}

/**
 * Prints figures beside their targets, and keeps them as JSON.
 * @param {string} name
 * @param {{ what: string, value: number, atLeast?: number, atMost?: number }[]} figures
 */
export function reportTargets(name, figures) {
  printTable(
    `${name}: ${MACHINE}`,
    figures.map(({ what, value, atLeast, atMost }) => ({
      figure: what,
      measured: short(value),
      target: atLeast ? `≥ ${atLeast}` : atMost ? `≤ ${atMost}` : '',
      met:
        (atLeast ?? atMost) &&
        (value >= (atLeast ?? 0) && value <= (atMost ?? Infinity) ? 'yes' : 'NO'),
    })),
  );
  writeFileSync(
    join(RESULTS, `${name}.json`),
    JSON.stringify({ machine: MACHINE, figures }, null, 1),
  );
}

/** Compiles a C file of bench/speed into an addon. @param {string} name @param {string[]} libraries */
export function compileAddon(name, libraries = []) {
  const headers = join(process.execPath, '../../include/node');
  const linking = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : [];
  const files = [join(ROOT, 'bench', 'speed', `${name}.c`), '-o', join(RESULTS, `${name}.node`)];
  execFileSync('cc', [
    '-O3',
    '-shared',
    '-fPIC',
    `-I${headers}`,
    ...linking,
    ...files,
    ...libraries,
  ]);
}

/** @param {number} count @param {() => unknown} job @returns {() => Promise<number>} A job for `alternate`, in ns an item. */
export const perItem = (count, job) => async () => (1e6 * (await time(job))) / count;

/** A figure for `reportTargets`, from two times in ns. @type {(what: string, ours: number, theirs: number, atMost: number) => object} */
export const ratioOf = (what, ours, theirs, atMost) => ({
  what: `${what} (${short(ours)} and ${short(theirs)} ns)`,
  value: ours / theirs,
  atMost,
});
