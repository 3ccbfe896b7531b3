// How queries scale over workers, and how long async work holds up the event loop.
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { isMainThread, parentPort, threadId, Worker, workerData } from 'node:worker_threads';
import { BloomFilter, FilterKey } from 'keyed-filters';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, RESULTS, reportTargets, summarize, time } from './support/measure.mjs';

const IDS = '36-character ids';
const members = packedItems(IDS, 1e6, 0);

/**
 * Beside each shared speed-up is that of two workers with private copies: all the machine offers.
 * @type {(filter: BloomFilter) => Promise<Record<string, { shared: number, private: number }>>}
 */
async function speedupOfTwo(filter) {
  const start = () => new Worker(new URL(import.meta.url), { workerData: filter.share() });
  const workers = [start(), start()];
  const rate = async (active, job) => {
    const replies = await Promise.all(
      active.map((each) => each.postMessage(job) ?? once(each, 'message')),
    );
    return replies.reduce((sum, [itemsPerMs]) => sum + itemsPerMs, 0);
  };
  const speedups = {};
  for (const path of ['single', 'packed']) {
    const ratios = { shared: [], private: [] };
    // Short windows, with both together between each alone: the cores' speeds differ and drift.
    for (let round = 0; round < 41; round++) {
      for (const table of ['shared', 'private']) {
        const job = { path, table };
        const first = await rate([workers[0]], job);
        const both = await rate(workers, job);
        ratios[table].push((2 * both) / (first + (await rate([workers[1]], job))));
      }
    }
    speedups[path] = {
      shared: summarize(ratios.shared).median,
      private: summarize(ratios.private).median,
    };
  }
  await Promise.all(workers.map((worker) => worker.terminate()));
  return speedups;
}

/** @type {(job: () => Promise<unknown>) => Promise<number>} The longest gap between 1 ms timers. */
async function worstDelay(job) {
  const histogram = monitorEventLoopDelay({ resolution: 1 });
  gc(); // so that the benchmark's own garbage is not collected on the clock
  histogram.enable();
  await setTimeout(5);
  await job();
  await setTimeout(5);
  histogram.disable();
  return histogram.max / 1e6;
}

if (isMainThread) {
  const key = FilterKey.generate();
  const holding = (options) =>
    BloomFilter.from(members, { key, falsePositiveRate: 0.01, ...options });
  const free = await speedupOfTwo(holding());
  const budgeted = await speedupOfTwo(holding({ maxOperations: 1e10 }));

  const batch = packedItems(IDS, 1e7, 1);
  const path = join(RESULTS, 'threads.kf');
  let filter;
  const worst = { add: 0, has: 0, save: 0, idle: 0 };
  const track = (name, job) => async () => {
    worst[name] = Math.max(worst[name], await worstDelay(job));
    return 0;
  };
  const ms = await alternate(
    {
      add: track('add', () => {
        filter = BloomFilter.create({ key, capacity: 1e7, falsePositiveRate: 0.01 });
        return filter.addManyAsync(batch);
      }),
      has: track('has', () => filter.hasManyAsync(batch)),
      save: track('save', () => filter.save(path)),
      idle: track('idle', () => setTimeout(500)),
      sync: () => time(() => filter.hasMany(batch)),
      async: () => time(() => filter.hasManyAsync(batch)),
    },
    5,
  );
  await rm(path);
  reportTargets('threads', [
    { what: 'two workers ÷ one, has', value: free.single.shared, atLeast: 1.7 },
    { what: 'two workers ÷ one, packed hasMany', value: free.packed.shared, atLeast: 1.7 },
    { what: 'the same with private copies, has', value: free.single.private },
    { what: 'the same with private copies, packed hasMany', value: free.packed.private },
    { what: 'the same with maxOperations, has', value: budgeted.single.shared },
    { what: 'the same with maxOperations, packed hasMany', value: budgeted.packed.shared },
    {
      what: 'worst event-loop delay, addManyAsync of 10 million, ms',
      value: worst.add,
      atMost: 10,
    },
    {
      what: 'worst event-loop delay, hasManyAsync of 10 million, ms',
      value: worst.has,
      atMost: 10,
    },
    { what: 'worst event-loop delay, save of 12 MB, ms', value: worst.save },
    { what: 'worst event-loop delay when idle, ms', value: worst.idle },
    { what: 'speed of hasManyAsync ÷ hasMany', value: ms.sync / ms.async },
  ]);
} else {
  const WINDOW_MS = 40;
  const SLICE = 10_000;
  const shared = BloomFilter.attach(workerData);
  const [filters, strings, out] = [
    { shared, private: shared.clone() },
    stringsOf(members),
    new Uint8Array(SLICE),
  ];
  parentPort.on('message', ({ path, table }) => {
    const filter = filters[table];
    const start = performance.now();
    let done = 0;
    for (; performance.now() - start < WINDOW_MS; done += SLICE) {
      // Apart, or one worker would warm the shared cache for the other.
      const at = (done + ((threadId % 2) * strings.length) / 2) % strings.length;
      if (path === 'single') for (let i = 0; i < SLICE; i++) out[i] = filter.has(strings[at + i]);
      else
        filter.hasMany(
          { data: members.data, offsets: members.offsets.subarray(at, at + SLICE + 1) },
          { out },
        );
      if (out.includes(0)) throw new Error('An item was lost');
    }
    parentPort.postMessage(done / (performance.now() - start));
  });
}
