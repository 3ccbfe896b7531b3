// Our filters beside the unprotected ones, and the deployed kinds beside the plain one. `--full` adds
// the other items, sizes and kernels. `--only <text>` picks among them all by name, and `--let-idle`
// lets V8 shrink the heap of a contender that is waiting for its turn.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { bounds, engineInfo } from 'keyed-filters';
import { drawChart } from '../support/chart.mjs';
import { compileAddon, MACHINE, RESULTS, summarize } from '../support/measure.mjs';
import { printTable, short, withSpread } from '../support/report.mjs';
import { runDeployed } from './deployed.mjs';
import { FLOORS, floorMeter } from './floors.mjs';
import { OPERATIONS, runScenario } from './scenario.mjs';
import { againstAllFloors, againstPacked, againstPeers, againstReads } from './targets.mjs';

const options = {
  only: { type: 'string' },
  full: { type: 'boolean' },
  'let-idle': { type: 'boolean' },
};
const { only = '', full, 'let-idle': letIdle } = parseArgs({ options }).values;
const { kernel: best, kernels } = engineInfo();

const million = { capacity: 1e6, falsePositiveRate: 0.01 };
const ids = '36-character ids';
const SCENARIOS = [
  {
    name: 'A million 36-character ids at 1%',
    shape: ids,
    sizing: million,
    rounds: full ? 21 : 11,
    headline: true,
  },
  ...['8 bytes', '12 bytes', '16 bytes', 'URLs of 60 to 100 bytes', 'non-ASCII text'].map(
    (shape) => {
      return { name: `A million items at 1%: ${shape}`, shape, sizing: million, rounds: 5 };
    },
  ),
  {
    name: 'A million ids, maxOperations 10^9 at 10^-3',
    shape: ids,
    sizing: { capacity: 1e6, falsePositiveRate: 1e-3, maxOperations: 1e9 },
    rounds: 5,
  },
  {
    name: '100 million ids at 1%',
    shape: ids,
    sizing: { ...million, capacity: 1e8 },
    rounds: 15,
    large: true,
  },
];

const peers = ['bloomfilter', 'bloom-filters', 'Set'].map((library) => ({
  library,
  path: 'single',
}));
try {
  compileAddon('libbloom', ['-lbloom']);
  peers.splice(1, 0, { library: 'libbloom', path: 'packed' });
} catch {
  console.log('Skipping libbloom: install libbloom-dev to include it.');
}

function entriesFor({ headline, large }) {
  const ours = ['bloom', 'cuckoo'].flatMap((kind) =>
    kernels.flatMap((kernel) =>
      ['array', 'packed', 'single']
        // Outside the headline, the other kernels run only where they differ most.
        .filter((path) => kernel === best || (full && (headline || path === 'packed')))
        .map((path) => ({ library: 'ours', kind, kernel, path })),
    ),
  );
  // A Set ends at 2^24 entries, and `bloom-filters` would need an hour.
  const others = peers.filter(({ library }) => !large || /^(lib)?bloom(filter)?$/.test(library));
  // The rows that targets compare run close together in time.
  const isBest = ({ kernel }) => kernel === best;
  return [
    ...others.toReversed(),
    ...ours.filter(isBest),
    ...ours.filter((entry) => !isBest(entry)),
  ];
}

const nameOf = ({ library, kind, kernel }) => (library === 'ours' ? `${kind}, ${kernel}` : library);

function chartOf(rows) {
  const shown = rows.filter(
    (row) => row.library !== 'bloom-filters' && (row.kernel ?? best) === best,
  );
  const values = shown.flatMap((row) =>
    OPERATIONS.map((operation) => ({
      operation,
      name: row.kind ? `${row.kind}, ${row.path}` : row.library,
      who: row.kind ? 'keyed-filters' : 'unkeyed',
      ns: row[operation].median,
    })),
  );
  return {
    data: { values },
    facet: { column: { field: 'operation' } },
    spec: {
      width: 210,
      encoding: {
        y: { field: 'name', sort: null, title: null },
        x: { field: 'ns', type: 'quantitative', title: 'ns per item (less is better)' },
      },
      layer: [
        { mark: 'bar', encoding: { color: { field: 'who' } } },
        {
          mark: { type: 'text', align: 'left', dx: 3 },
          encoding: { text: { field: 'ns', format: '.0f' } },
        },
      ],
    },
  };
}

console.log(MACHINE);
const results = [];
for (const scenario of SCENARIOS.filter(
  ({ name, headline }) => name.includes(only) && (headline || full || only),
)) {
  const { params, bytes } = bounds.plan({ kind: 'bloom', ...scenario.sizing });
  const meter = floorMeter({
    shape: scenario.shape,
    tableBytes: bytes,
    hashes: params.hashes,
    kernel: best,
  });
  const floors = { add: [], hit: [], miss: [] };
  const rows = await runScenario(
    { ...scenario, letIdle },
    entriesFor(scenario),
    ({ kind, kernel, path }, operation) => {
      if (kind === 'bloom' && kernel === best && path === 'packed') floors[operation].push(meter());
    },
  );
  results.push({ name: scenario.name, rows, floors });
  printTable(
    `${scenario.name}: ns per item`,
    rows.map((row) => ({
      filter: nameOf(row),
      path: row.path,
      ...Object.fromEntries(OPERATIONS.map((name) => [name, withSpread(row[name])])),
      'bytes per item': short(row.bytesPerItem),
      'false positives': `${short(100 * row.falsePositiveRate)}%`,
    })),
  );
  const floorSamples = Object.values(floors).flat();
  printTable(
    `Floors, with a table of ${short(bytes / 1e6)} MB`,
    Object.entries(FLOORS).map(([name, floor]) => ({
      floor,
      ns: withSpread(summarize(floorSamples.map((sample) => sample[name]))),
    })),
  );
  if (!scenario.headline && !scenario.large) continue;

  const filter = { hashes: params.hashes, rate: scenario.sizing.falsePositiveRate, itemBytes: 36 };
  printTable('Bloom against the sum of its floors', againstAllFloors(rows, best, filter, floors));
  if (scenario.headline) {
    printTable('Times faster than the peers', againstPeers(rows, best));
    printTable("String arrays: time ÷ packed bytes'", againstPacked(rows, best));
    await drawChart(pathToFileURL(join(RESULTS, 'speed.svg')), chartOf(rows));
  } else {
    const targets = againstReads(rows, best, filter, floors);
    printTable('Packed Bloom batches against the random-read floor', targets);
  }
}
const deployed = await runDeployed({ pairs: full ? 8 : 2, only });
writeFileSync(
  join(RESULTS, 'speed.json'),
  JSON.stringify({ machine: MACHINE, results, deployed }, null, 1),
);
console.log('\nWrote speed.json and speed.svg to bench/results.');
