// Single Bloom hits beside npm's bloomfilter, and beside a built checkout of d54aa9e if one is named.
import { resolve } from 'node:path';
import { ratioOfEntries, runScenario } from './speed/scenario.mjs';
import { ratioOf, reportTargets } from './support/measure.mjs';

const PROCESSES = 4;
const [other] = process.argv.slice(2);
const ours = { library: 'ours', kind: 'bloom', path: 'single' };
const contenders = [ours, { library: 'bloomfilter', path: 'single' }];

/** The peer's speed differs from process to process, so each counts by the best of several. @type {(shape: string) => Promise<object>} */
async function besidePeer(shape) {
  const sizing = { capacity: 1e6, falsePositiveRate: 0.01 };
  const best = contenders.map(() => Infinity);
  for (let turn = 0; turn < PROCESSES; turn++) {
    const rows = await runScenario({ shape, sizing, rounds: 3, core: 0 }, contenders, () => {});
    for (const [i, { hit }] of rows.entries()) best[i] = Math.min(best[i], hit.median);
  }
  return ratioOf(`${shape}: time ÷ bloomfilter's`, best[0], best[1], 1);
}

/** As in compare.mjs. On a million strings, the time moves by more than two builds differ. @type {(shape: string) => Promise<object>} */
async function besideOther(shape) {
  const scenario = { shape, sizing: { capacity: 1e5, falsePositiveRate: 0.01 }, rounds: 25 };
  const { hit } = await ratioOfEntries(
    scenario,
    { ...ours, root: resolve(other) },
    ours,
    PROCESSES,
  );
  return { what: `${shape}: speed ÷ the other checkout's`, value: hit.ratio.median, atLeast: 1.08 };
}

const figures = [];
for (const shape of ['12 bytes', '36-character ids', '80 bytes']) {
  figures.push(await besidePeer(shape));
  if (other) figures.push(await besideOther(shape));
}
reportTargets('singles', figures);
