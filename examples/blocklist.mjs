// A static filter, beside the two that take adds, over a real blocklist: size, promised and measured rate, and speed.
import { createRequire } from 'node:module';
import { BloomFilter, CuckooFilter, engineInfo, FilterKey, StaticFilter } from 'keyed-filters';
import { readList } from 'keyed-filters/lists';

// A file that holds a JSON array. A server would hand the list straight to fromAsync.
const path = createRequire(import.meta.url).resolve('disposable-email-domains');
/** @type {string[]} */
const listed = [];
for await (const domain of readList(path)) listed.push(domain);
const falsePositiveRate = 1e-3;
const key = FilterKey.generate();

// Look-alikes of the listed domains, as an application would be asked about.
const known = new Set(listed);
const others = Array.from({ length: 1e6 }, (_, i) => `m${i}.${listed[i % listed.length]}`).filter(
  (domain) => !known.has(domain),
);

/** @type {<T>(count: number, job: () => T) => [T, string]} The best of three runs. */
function timed(count, job) {
  let best = Infinity;
  let result;
  for (let run = 0; run < 3; run++) {
    const start = performance.now();
    result = job();
    best = Math.min(best, performance.now() - start);
  }
  return [result, `${(count / best / 1000).toFixed(1)} M/s`];
}

/** @type {(results: Uint8Array) => number} */
const positives = (results) => results.reduce((sum, result) => sum + result, 0);

const report = {};
for (const Filter of [StaticFilter, BloomFilter, CuckooFilter]) {
  const [filter, build] = timed(listed.length, () =>
    Filter.from(listed, { key, falsePositiveRate }),
  );
  const found = positives(filter.hasMany(listed));
  const [results, batch] = timed(others.length, () => filter.hasMany(others));
  const [, single] = timed(others.length, () => others.filter((domain) => filter.has(domain)));
  if (found !== listed.length) process.exitCode = 1;
  const column = {
    size: `${(filter.byteLength / 1024).toFixed(0)} KiB`,
    'bits per domain': ((8 * filter.byteLength) / listed.length).toFixed(1),
    'members found': `${found} of ${listed.length}`,
    'promised rate': `${(100 * falsePositiveRate).toFixed(3)}%`,
    'measured rate': `${((100 * positives(results)) / others.length).toFixed(3)}%`,
    build,
    hasMany: batch,
    has: single,
  };
  for (const [row, value] of Object.entries(column)) {
    report[row] = { ...report[row], [Filter.name]: value };
  }
}

const { engine, kernel } = engineInfo();
console.log(`${listed.length} disposable-email domains, queried with ${others.length} others`);
console.log(`engine: ${engine}, kernel: ${kernel}`);
console.table(report);
