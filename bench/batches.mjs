// Time per item and extra memory against the size of a batch. Each size runs in a process of its
// own, since a process's peak memory only rises.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { BloomFilter, FilterKey } from 'keyed-filters';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, MACHINE, time } from './support/measure.mjs';
import { printTable, short } from './support/report.mjs';

/** @type {(size: number) => Promise<object>} */
async function measure(size) {
  const members = packedItems('36-character ids', 1e6, 0);
  const filter = BloomFilter.from(members, { key: FilterKey.generate(), falsePositiveRate: 0.01 });
  const strings = stringsOf(members);
  // At least a million items in all, so that small batches meet the same cache misses as large ones.
  const total = Math.max(size, 1e6);
  const data = Buffer.alloc(36 * total, members.data);
  const batches = { array: [], packed: [] };
  for (let at = 0; at < total; at += size) {
    batches.array.push(new Array(size).fill('').map((_, i) => strings[(at + i) % 1e6]));
    batches.packed.push({ data: data.subarray(36 * at, 36 * (at + size)), width: 36 });
  }
  const out = new Uint8Array(size).fill(1);
  gc();
  const before = process.memoryUsage.rss();
  let peak = before;
  const job = (path) => async () => {
    const ms = await time(() => {
      for (const batch of batches[path]) filter.hasMany(batch, { out });
    });
    peak = Math.max(peak, process.memoryUsage.rss());
    return (ms * 1e6) / total;
  };
  const ns = await alternate({ array: job('array'), packed: job('packed') }, 7);
  return {
    'items a call': size.toLocaleString('en'),
    'array, ns': short(ns.array),
    'packed, ns': short(ns.packed),
    'growth of the process, MB': Math.round((peak - before) / 1e6),
  };
}

if (process.argv[2]) {
  console.log(JSON.stringify(await measure(Number(process.argv[2]))));
} else {
  const script = ['--expose-gc', fileURLToPath(import.meta.url)];
  const rows = [1, 10, 100, 1e4, 1e6, 1e7].map((size) =>
    JSON.parse(execFileSync(process.execPath, [...script, size], { encoding: 'utf8' })),
  );
  printTable(`hasMany by batch size, per item: ${MACHINE}`, rows);
}
