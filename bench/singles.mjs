// Single Bloom hits beside npm's bloomfilter, and beside a built checkout of d54aa9e if one is named.
// A contender's speed differs from process to process, so each counts by the best of several.
import { resolve } from 'node:path';
import { runScenario } from './speed/scenario.mjs';
import { ratioOf, reportTargets } from './support/measure.mjs';

const PROCESSES = 4;
const [other] = process.argv.slice(2);
const ours = { library: 'ours', kind: 'bloom', path: 'single' };
const contenders = [ours, { library: 'bloomfilter', path: 'single' }];
if (other) contenders.push({ ...ours, root: resolve(other) });

const sizing = { capacity: 1e6, falsePositiveRate: 0.01 };
const figures = [];
for (const shape of ['12 bytes', '36-character ids', '80 bytes']) {
  const best = contenders.map(() => Infinity);
  for (let turn = 0; turn < PROCESSES; turn++) {
    const rows = await runScenario({ shape, sizing, rounds: 3, core: 0 }, contenders, () => {});
    for (const [i, { hit }] of rows.entries()) best[i] = Math.min(best[i], hit.median);
  }
  figures.push(ratioOf(`${shape}: time ÷ bloomfilter's`, best[0], best[1], 1));
  if (other)
    figures.push(ratioOf(`${shape}: time ÷ the other checkout's`, best[0], best[2], 0.925));
}
reportTargets('singles', figures);
