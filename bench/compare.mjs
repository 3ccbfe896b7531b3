// This checkout against another built one, path by path, to show that nothing got slower.
import { resolve } from 'node:path';
import { OPERATIONS, ratioOfEntries } from './speed/scenario.mjs';
import { MACHINE, ROOT } from './support/measure.mjs';
import { printTable, withSpread } from './support/report.mjs';

const [other, only = ''] = process.argv.slice(2);
if (!other) throw new Error('Name another built checkout: npm run bench -- compare PATH');
const roots = [ROOT, resolve(other)];

const PATHS = [
  ...['bloom', 'cuckoo'].flatMap((kind) =>
    ['single', 'array', 'packed'].map((path) => ({ kind, path })),
  ),
  ...['rotating', 'scalable'].flatMap((kind) =>
    ['single', 'array'].map((path) => ({ kind, path })),
  ),
  { kind: 'bloom', path: 'single', shape: '12 bytes' },
  { kind: 'bloom', path: 'single', shape: '80 bytes' },
  ...['single', 'array'].map((path) => ({ kind: 'bloom', path, shape: 'non-ASCII text' })),
  ...['single', 'array'].flatMap((path) =>
    [['trim'], ['trim', 'nfc', 'lowercase']].map((normalize) => ({
      kind: 'bloom',
      path,
      shape: 'non-ASCII text',
      options: { normalize },
    })),
  ),
];

const scenario = {
  shape: '36-character ids',
  sizing: { capacity: 1e5, falsePositiveRate: 0.01 },
  rounds: 25,
};
const table = [];
for (const entry of PATHS) {
  const name = [entry.kind, entry.path, entry.shape, entry.options?.normalize.join(' ')]
    .filter(Boolean)
    .join(', ');
  if (!name.includes(only)) continue;
  const [ours, theirs] = roots.map((root) => ({ library: 'ours', ...entry, root }));
  const result = await ratioOfEntries(scenario, ours, theirs, 4);
  table.push({
    path: name,
    ...Object.fromEntries(OPERATIONS.map((each) => [each, withSpread(result[each].ratio)])),
  });
}
printTable(`Time ÷ the other checkout's: ${MACHINE}`, table);
