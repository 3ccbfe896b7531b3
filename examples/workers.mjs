// Four threads get the same jobs and share one table, so each job is done once.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { BloomFilter, FilterKey } from 'keyed-filters';

if (isMainThread) {
  const claimed = BloomFilter.create({
    key: FilterKey.generate(),
    capacity: 1e5,
    falsePositiveRate: 1e-12,
  });
  const start = () => new Worker(new URL(import.meta.url), { workerData: claimed.share() });
  const shares = await Promise.all([1, 2, 3, 4].map(() => once(start(), 'message')));
  console.log(`jobs done: ${shares.join(' + ')} = ${claimed.count}`);
  claimed.close();
} else {
  const claimed = BloomFilter.attach(workerData);
  let done = 0;
  for (let job = 0; job < 1e5; job++) if (claimed.add(job)) done++;
  parentPort.postMessage(done);
}
