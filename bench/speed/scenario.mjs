import { fork, spawnSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { summarize } from '../support/measure.mjs';

export const OPERATIONS = ['add', 'hit', 'miss'];
const SLICE = 1e6;

/** The slowest would take minutes a round, so they get smaller filters, which only helps them. */
function capacityFor({ library, kernel, path }, sizing) {
  if (library === 'bloom-filters') return 10_000;
  if (library === 'bloom-filters, scalable') return 1000;
  return kernel === 'js' && path === 'single' ? 100_000 : sizing.capacity;
}

async function start(entry, { shape, sizing, letIdle, core }) {
  const capacity = capacityFor(entry, sizing);
  const setup = {
    entry,
    shape: entry.shape ?? shape,
    sizing: { ...sizing, capacity },
    slice: Math.min(SLICE, capacity),
  };
  const child = fork(new URL('child.mjs', import.meta.url), [JSON.stringify(setup)], {
    // Waiting for its turn, a contender looks idle, and V8 would shrink its young generation.
    execArgv: ['--expose-gc', ...(letIdle ? [] : ['--no-memory-reducer'])],
    env: { ...process.env, KEYED_FILTERS_KERNEL: entry.kernel ?? '' },
  });
  let waiting;
  child.on('message', (reply) => waiting.resolve(reply));
  child.on('exit', () => waiting.reject(new Error(`${JSON.stringify(entry)} stopped`)));
  const reply = () =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject };
    });
  await reply();
  // The main thread only. Where taskset or that core is missing, it stays unpinned.
  if (core !== undefined) spawnSync('taskset', ['-pc', `${core}`, `${child.pid}`]);
  const ask = (...command) => {
    child.send(command);
    return reply();
  };
  return { entry, capacity, child, ask, samples: { add: [], hit: [], miss: [] }, rates: [] };
}

/**
 * Times add, hit and miss for each entry, one process at a time and in turn.
 * A filter of a million items is made anew for every round. A larger one is filled once, a million
 * items a turn, and its `add` is the median of those turns.
 *
 * @param {{ shape: string, sizing: import('./contenders.mjs').Sizing, rounds: number,
 *   letIdle?: boolean, core?: number }} scenario
 * @param {import('./contenders.mjs').Entry[]} entries
 * @param {(entry: object, operation: string) => void} afterSample For floors, which are to meet the
 *   machine as that sample did.
 * @returns {Promise<object[]>}
 */
export async function runScenario(scenario, entries, afterSample) {
  const slices = Math.ceil(scenario.sizing.capacity / SLICE);
  const players = [];
  for (const entry of entries) players.push(await start(entry, scenario));

  async function takeTurns(operation, counts, series) {
    for (const { entry, ask, samples, rates } of players) {
      if (series === 0) await ask('reset');
      const { ns, share } = await ask(operation, series);
      if (operation === 'hit' && share !== 1) {
        throw new Error(`${JSON.stringify(entry)} lost an item`);
      }
      if (!counts) continue;
      samples[operation].push(ns);
      if (operation === 'miss') rates.push(share);
      afterSample(entry, operation);
    }
  }

  try {
    for (let round = 0; round <= scenario.rounds; round++) {
      const counts = round > 0; // the first round only warms up
      for (let series = 0; series < slices && (slices === 1 || round === 0); series++) {
        await takeTurns('add', counts || series > 0, series);
      }
      await takeTurns('hit', counts);
      await takeTurns('miss', counts);
    }
    const rows = [];
    for (const { entry, capacity, ask, samples, rates } of players) {
      rows.push({
        ...entry,
        ...Object.fromEntries(OPERATIONS.map((name) => [name, summarize(samples[name])])),
        samples,
        bytesPerItem: (await ask('size')).bytes / capacity,
        falsePositiveRate: summarize(rates).median,
      });
    }
    return rows;
  } finally {
    for (const { child } of players) child.kill();
  }
}

/**
 * One entry's time ÷ another's, for each operation. A virtual machine's cores can differ in speed by
 * half for minutes, and two processes of one build by several percent. So each pair of processes
 * shares a core, and pairs take the cores and the two orders in turn.
 *
 * @param {object} scenario @param {object} above @param {object} below @param {number} pairs
 * @returns {Promise<Record<string, { ratio: object, ns: number }>>} Over all rounds of all pairs.
 */
export async function ratioOfEntries(scenario, above, below, pairs) {
  const samples = Object.fromEntries(OPERATIONS.map((name) => [name, { ratios: [], times: [] }]));
  for (let pair = 0; pair < pairs; pair++) {
    const ordered = (both) => (pair % 2 ? both.toReversed() : both);
    const core = Math.ceil(pair / 2) % availableParallelism();
    const [ours, theirs] = ordered(
      await runScenario({ ...scenario, core }, ordered([above, below]), () => {}),
    );
    for (const [name, { ratios, times }] of Object.entries(samples)) {
      ratios.push(...ours.samples[name].map((ns, round) => ns / theirs.samples[name][round]));
      times.push(...ours.samples[name]);
    }
  }
  const summaryOf = ({ ratios, times }) => ({
    ratio: summarize(ratios),
    ns: summarize(times).median,
  });
  return Object.fromEntries(OPERATIONS.map((name) => [name, summaryOf(samples[name])]));
}
