import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileAddon, RESULTS, summarize } from '../support/measure.mjs';

compileAddon('floors', [process.arch === 'x64' ? '-maes' : '-march=armv8-a+crypto']);
const addon = createRequire(import.meta.url)(join(RESULTS, 'floors.node'));

/** @type {(count: number, job: () => void) => number} */
function nanosecondsEach(count, job) {
  const start = performance.now();
  job();
  return ((performance.now() - start) * 1e6) / count;
}

function emptyCalls() {
  for (let i = 0; i < 5e6; i++) addon.empty();
}

/**
 * @param {number} tableBytes
 * @returns {{ sample(): void, medians(): { emptyCall: number, aesBlock: number, randomRead: number } }}
 */
export function floorsFor(tableBytes) {
  addon.allocate(tableBytes);
  const samples = { emptyCall: [], aesBlock: [], randomRead: [] };
  return {
    sample() {
      samples.emptyCall.push(nanosecondsEach(5e6, emptyCalls));
      samples.aesBlock.push(nanosecondsEach(8e6, () => addon.encrypt(8e6)));
      samples.randomRead.push(nanosecondsEach(1e7, () => addon.read(1e7)));
    },
    medians: () =>
      Object.fromEntries(Object.entries(samples).map(([name, ns]) => [name, summarize(ns).median])),
  };
}
