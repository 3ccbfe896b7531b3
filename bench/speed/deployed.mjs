// The filters that people deploy, each against a plain Bloom filter on the same path, items and rate.
import { printTable, short, withSpread } from '../support/report.mjs';
import { OPERATIONS, ratioOfEntries, runScenario } from './scenario.mjs';

const SCENARIO = { shape: '36-character ids', sizing: { capacity: 5e5, falsePositiveRate: 0.01 } };
const ours = (kind, path, more) => ({ library: 'ours', kind, path, ...more });
const TEXT = ['trim', 'nfc', 'lowercase'];

/** A job, its plain entry and its own. The ratios have no targets, since they depend on the CPU. */
const JOBS = [
  ['rotating, single', ours('bloom', 'single'), ours('rotating', 'single')],
  [
    'rotating with no maxAgeMs, single',
    ours('bloom', 'single'),
    ours('rotating', 'single', { options: { ageless: true } }),
  ],
  ['rotating, array', ours('bloom', 'array'), ours('rotating', 'array')],
  ['scalable, single', ours('bloom', 'single'), ours('scalable', 'single')],
  ['scalable, array', ours('bloom', 'array'), ours('scalable', 'array')],
  ...[
    [TEXT, '36-character ids'],
    [['domain'], 'mixed-case domains'],
    [['hex'], 'SHA-1 digests in hex'],
  ].flatMap(([normalize, shape]) =>
    ['single', 'array'].map((path) => [
      `${normalize.join(' ')}, ${path}`,
      ours('bloom', path, { shape }),
      ours('bloom', path, { shape, options: { normalize } }),
    ]),
  ),
  ...['numbers', 'typed'].map((path) => [
    `integers, ${path === 'typed' ? 'typed array' : 'array'}, against their strings`,
    ours('bloom', 'array', { shape: '13-digit integers' }),
    ours('bloom', path, { shape: '13-digit integers' }),
  ]),
];

/** What is used for these jobs today. A replay cache needs a far lower rate than 1%. */
const PEERS = {
  'lru-cache with a TTL': { library: 'lru-cache', path: 'single' },
  'RotatingFilter at 1e-9': ours('rotating', 'single', { options: { falsePositiveRate: 1e-9 } }),
  "bloom-filters' scalable filter": { library: 'bloom-filters, scalable', path: 'single' },
  ScalableBloomFilter: ours('scalable', 'single'),
};

/** @param {{ pairs: number, only: string }} options @returns {Promise<object>} What it printed. */
export async function runDeployed({ pairs, only }) {
  const isWanted = (name) => `deployed: ${name}`.includes(only);
  const jobs = [];
  for (const [job, plain, entry] of JOBS.filter(([name]) => isWanted(name))) {
    const result = await ratioOfEntries({ ...SCENARIO, rounds: 7 }, entry, plain, pairs);
    const ratios = OPERATIONS.map((name) => result[name].ratio);
    jobs.push({
      job,
      ...Object.fromEntries(OPERATIONS.map((name, i) => [name, withSpread(ratios[i])])),
      ns: OPERATIONS.map((name) => short(result[name].ns)).join(' / '),
    });
  }
  if (jobs.length > 0)
    printTable("Time ÷ a plain Bloom filter's, on half a million items at 1%", jobs);
  if (!isWanted('peers')) return { jobs };

  const peers = (
    await runScenario({ ...SCENARIO, rounds: 5, core: 0 }, Object.values(PEERS), () => {})
  ).map((row, i) => ({
    filter: Object.keys(PEERS)[i],
    ...Object.fromEntries(OPERATIONS.map((name) => [name, withSpread(row[name])])),
    'bytes per item': short(row.bytesPerItem),
  }));
  printTable('Replay caches and growing filters: ns per single call', peers);
  return { jobs, peers };
}
