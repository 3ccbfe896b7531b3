// Our filters beside the unprotected ones. `--only <text>` picks scenarios by name.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { bounds, engineInfo } from 'keyed-filters';
import { drawChart } from '../support/chart.mjs';
import { compileAddon, MACHINE, RESULTS } from '../support/measure.mjs';
import { printTable, short } from '../support/report.mjs';
import { floorsFor } from './floors.mjs';
import { OPERATIONS, runScenario } from './scenario.mjs';

const { only = '' } = parseArgs({ options: { only: { type: 'string' } } }).values;
const { kernel: best, kernels } = engineInfo();

const million = { capacity: 1e6, falsePositiveRate: 0.01 };
const ids = '36-character ids';
const SCENARIOS = [
  {
    name: 'A million 36-character ids at 1%',
    shape: ids,
    sizing: million,
    rounds: 15,
    headline: true,
  },
  ...['12 bytes', 'URLs of 60 to 100 bytes', 'non-ASCII text'].map((shape) => {
    return { name: `A million items at 1%: ${shape}`, shape, sizing: million, rounds: 5 };
  }),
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
    rounds: 9,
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
      ['single', 'array', 'packed']
        // Outside the headline, the other kernels run only where they differ most.
        .filter((path) => headline || kernel === best || path === 'packed')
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
const cell = ({ median, spread }) => `${short(median)} ±${Math.round(100 * spread)}%`;
const ours = (rows, kind, path) =>
  rows.find((row) => row.kind === kind && row.kernel === best && row.path === path);

function speedTargets(rows) {
  const targets = [
    ['single', 'bloomfilter', 1.25, 2],
    ['single', 'bloom-filters', 100, 200],
    ['array', 'bloomfilter', 4, 8],
    ['packed', 'bloomfilter', 8, 20],
    ['packed', 'libbloom', 2, 4],
  ];
  return ['bloom', 'cuckoo'].flatMap((kind) =>
    targets.flatMap(([path, against, must, aim]) => {
      const peer = rows.find(({ library }) => library === against);
      if (!peer) return [];
      const ratios = OPERATIONS.map(
        (name) => peer[name].median / ours(rows, kind, path)[name].median,
      );
      const least = Math.min(...ratios.slice(kind === 'bloom' ? 0 : 1)); // cuckoo adds have no target
      const shown = Object.fromEntries(OPERATIONS.map((name, i) => [name, `${short(ratios[i])}×`]));
      const reached = least >= aim ? 'aim' : least >= must ? 'must' : 'NEITHER';
      return { kind, path, against, ...shown, must: `${must}×`, aim: `${aim}×`, reached };
    }),
  );
}

/** A miss stops at the first clear bit, so its floor is the mean number of reads until then. */
function floorTargets(rows, { hashes }, rate, { randomRead }) {
  const reads = { add: hashes, hit: hashes, miss: (1 - rate) / (1 - rate ** (1 / hashes)) };
  return OPERATIONS.map((operation) => {
    const floor = reads[operation] * randomRead;
    const ratio = ours(rows, 'bloom', 'packed')[operation].median / floor;
    const reached = ratio <= 1.1 ? 'aim' : ratio <= 1.5 ? 'must' : 'NEITHER';
    const shown = {
      reads: short(reads[operation]),
      'floor, ns': short(floor),
      ours: `${short(ratio)}×`,
    };
    return { operation, ...shown, must: '1.5×', aim: '1.1×', reached };
  });
}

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
for (const scenario of SCENARIOS.filter(({ name }) => name.includes(only))) {
  const { params, bytes } = bounds.plan({ kind: 'bloom', ...scenario.sizing });
  const meter = floorsFor(bytes);
  const rows = await runScenario(scenario, entriesFor(scenario), meter.sample);
  const floors = meter.medians();
  results.push({ name: scenario.name, rows, floors });
  printTable(
    `${scenario.name}: ns per item`,
    rows.map((row) => ({
      filter: nameOf(row),
      path: row.path,
      ...Object.fromEntries(OPERATIONS.map((name) => [name, cell(row[name])])),
      'bytes per item': short(row.bytesPerItem),
      'false positives': `${short(100 * row.falsePositiveRate)}%`,
    })),
  );
  console.log(
    `\nFloors, ns: empty Node-API call ${short(floors.emptyCall)}, AES block ` +
      `${short(floors.aesBlock)}, random read in ${short(bytes / 1e6)} MB ${short(floors.randomRead)}`,
  );
  if (scenario.headline) {
    printTable('Times faster than the peers', speedTargets(rows));
    await drawChart(pathToFileURL(join(RESULTS, 'speed.svg')), chartOf(rows));
  }
  if (scenario.large) {
    const targets = floorTargets(rows, params, scenario.sizing.falsePositiveRate, floors);
    printTable('Packed Bloom batches against the random-read floor', targets);
  }
}
writeFileSync(join(RESULTS, 'speed.json'), JSON.stringify({ machine: MACHINE, results }, null, 1));
console.log('\nWrote speed.json and speed.svg to bench/results.');
