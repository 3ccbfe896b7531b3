// This checkout against another built one, path by path, to show that nothing got slower.
import { resolve } from 'node:path';
import { OPERATIONS, runScenario } from './speed/scenario.mjs';
import { MACHINE, ROOT, summarize } from './support/measure.mjs';
import { printTable, withSpread } from './support/report.mjs';

if (!process.argv[2]) throw new Error('Name another built checkout: npm run bench:compare -- PATH');
const roots = [ROOT, resolve(process.argv[2])];

const entries = ['bloom', 'cuckoo'].flatMap((kind) =>
  ['single', 'array', 'packed'].flatMap((path) =>
    roots.map((root) => ({ library: 'ours', kind, path, root })),
  ),
);
const sizing = { capacity: 5e5, falsePositiveRate: 0.01 };
const rows = await runScenario(
  { shape: '36-character ids', sizing, rounds: 15 },
  entries,
  () => {},
);

const table = [];
for (let i = 0; i < rows.length; i += 2) {
  const [ours, theirs] = [rows[i], rows[i + 1]];
  const ratio = (name) =>
    summarize(ours.samples[name].map((ns, r) => ns / theirs.samples[name][r]));
  const cells = OPERATIONS.map((name) => [name, withSpread(ratio(name))]);
  table.push({ kind: ours.kind, path: ours.path, ...Object.fromEntries(cells) });
}
printTable(`Time ÷ the other checkout's: ${MACHINE}`, table);
