// How queries scale over workers, and how long async work holds up the event loop.
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout } from 'node:timers/promises';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { BloomFilter, FilterKey } from 'keyed-filters';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, RESULTS, reportTargets, time } from './support/measure.mjs';

const IDS = '36-character ids';
const members = packedItems(IDS, 1e6, 0);

/**
 * Beside each shared speed-up is that of two workers with private copies: all the machine offers.
 * @type {(filter: BloomFilter) => Promise<Record<string, { shared: number, private: number }>>}
 */
async function speedupOfTwo(filter) {
  const start = () => new Worker(new URL(import.meta.url), { workerData: filter.share() });
  const workers = [start(), start()];
  const run = (active, job) => () =>
    time(() => Promise.all(active.map((each) => each.postMessage(job) ?? once(each, 'message'))));
  const speedups = {};
  for (const path of ['single', 'packed']) {
    const ms = await alternate(
      {
        one: run([workers[0]], { path }),
        two: run(workers, { path }),
        onePrivate: run([workers[0]], { path, isPrivate: true }),
        twoPrivate: run(workers, { path, isPrivate: true }),
      },
      21,
    );
    speedups[path] = {
      shared: (2 * ms.one) / ms.two,
      private: (2 * ms.onePrivate) / ms.twoPrivate,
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
  const shared = BloomFilter.attach(workerData);
  const [copy, strings, out] = [shared.clone(), stringsOf(members), new Uint8Array(1e6)];
  parentPort.on('message', ({ path, isPrivate }) => {
    const filter = isPrivate ? copy : shared;
    if (path === 'single') for (let i = 0; i < strings.length; i++) out[i] = filter.has(strings[i]);
    else for (let i = 0; i < 5; i++) filter.hasMany(members, { out });
    parentPort.postMessage(out.includes(0));
  });
}
