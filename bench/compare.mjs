// This checkout against another built one, path by path, to show that nothing got slower.
import { resolve } from 'node:path';
import { OPERATIONS, runScenario } from './speed/scenario.mjs';
import { MACHINE, ROOT, summarize } from './support/measure.mjs';
import { printTable, short } from './support/report.mjs';

const [other, only = ''] = process.argv.slice(2);
if (!other) throw new Error('Name another built checkout: npm run bench:compare -- PATH');
const roots = [ROOT, resolve(other)];

const PATHS = [
  ...['bloom', 'cuckoo'].flatMap((kind) =>
    ['single', 'array', 'packed'].map((path) => ({ kind, path })),
  ),
  { kind: 'bloom', path: 'single', shape: '12 bytes' },
  ...['single', 'array'].flatMap((path) =>
    [['trim'], ['trim', 'nfc', 'lowercase']].map((normalize) => ({
      kind: 'bloom',
      path,
      shape: 'non-ASCII text',
      options: { normalize },
    })),
  ),
];

// Many short rounds, in both orders and in several processes: two identical builds differ by several
// percent within one pair of processes, and by far more between long rounds.
const scenario = {
  shape: '36-character ids',
  sizing: { capacity: 5e4, falsePositiveRate: 0.01 },
  rounds: 40,
};
const table = [];
for (const entry of PATHS) {
  const name = [entry.kind, entry.path, entry.shape, entry.options?.normalize.join(' ')]
    .filter(Boolean)
    .join(', ');
  if (!name.includes(only)) continue;
  const ratios = { add: [], hit: [], miss: [] };
  for (let pair = 0; pair < 6; pair++) {
    const order = pair % 2 ? roots.toReversed() : roots;
    const rows = await runScenario(
      scenario,
      order.map((root) => ({ library: 'ours', ...entry, root })),
      () => {},
    );
    const [ours, theirs] = pair % 2 ? rows.toReversed() : rows;
    for (const each of OPERATIONS)
      ratios[each].push(
        summarize(ours.samples[each].map((ns, round) => ns / theirs.samples[each][round])).median,
      );
  }
  table.push({
    path: name,
    ...Object.fromEntries(OPERATIONS.map((each) => [each, short(summarize(ratios[each]).median)])),
  });
}
printTable(`Time ÷ the other checkout's: ${MACHINE}`, table);
