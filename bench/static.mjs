// StaticFilter against our other kinds, and large builds. `-- --billion` builds a billion digests instead.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { BloomFilter, CuckooFilter, FilterKey, StaticFilter } from 'keyed-filters';
import { KEY, PEAK_HOOK } from './support/command.mjs';
import { digests, packedItems, stringsOf } from './support/items.mjs';
import { alternate, perItem, ROOT, ratioOf, reportTargets } from './support/measure.mjs';

const key = FilterKey.fromString(KEY);
const MiB = 2 ** 20;
const ids = (count, series) => packedItems('36-character ids', count, series);
const figures = [];

/** @type {(what: string, times: Record<string, number>, atMost: number) => void} */
function compare(what, times, atMost) {
  const [[, ours], [name, theirs]] = Object.entries(times);
  figures.push(ratioOf(`${what} ÷ ${name}`, ours, theirs, atMost));
}

async function againstCuckoo(count, falsePositiveRate) {
  const where = `${count / 1e6}M at ${falsePositiveRate}`;
  const [members, others, out] = [ids(count, 0), ids(1e6, 1), new Uint8Array(1e6)];
  const filters = {};
  const build = (Filter) =>
    perItem(count, () => {
      filters[Filter.name]?.close();
      filters[Filter.name] = Filter.from(members, { key, falsePositiveRate });
    });
  const builds = await alternate(
    { ours: build(StaticFilter), cuckoo: build(CuckooFilter) },
    count > 1e6 ? 3 : 9,
  );
  compare(`${where}: packed build`, builds, 3);
  const query = (filter) => perItem(1e6, () => filter.hasMany(others, { out }));
  const jobs = { ours: query(filters.StaticFilter), cuckoo: query(filters.CuckooFilter) };
  compare(`${where}: packed query`, await alternate(jobs, 31), 1);
  const { byteLength, params } = filters.StaticFilter;
  const value = (8 * byteLength) / count / params.fingerprintBits;
  figures.push({ what: `${where}: size ÷ (items × fingerprint bits)`, value, atMost: 1.135 });
}

async function singlesAgainstBloom() {
  const members = stringsOf(ids(1e6, 0));
  const [ours, bloom] = [StaticFilter, BloomFilter].map((Filter) =>
    Filter.from(members, { key, falsePositiveRate: 0.01 }),
  );
  for (const [name, items] of Object.entries({ hit: members, miss: stringsOf(ids(1e6, 1)) })) {
    const query = (filter) =>
      perItem(1e6, () => {
        for (let i = 0; i < items.length; i++) filter.has(items[i]);
      });
    compare(
      `1M at 0.01: single ${name}`,
      await alternate({ ours: query(ours), Bloom: query(bloom) }, 15),
      1.1,
    );
  }
}

async function scaling() {
  const build = (count) =>
    perItem(count, async () => {
      async function* batches() {
        yield* digests(count, 0);
      }
      (await StaticFilter.fromAsync(batches(), { key, falsePositiveRate: 1e-6 })).close();
    });
  compare(
    'fromAsync of 100M digests',
    await alternate({ ours: build(1e8), '10M': build(1e7) }, 3),
    1.5,
  );
}

function* hexLines(count) {
  for (const { data } of digests(count, 0)) {
    const hex = Buffer.from(data.toString('hex'), 'latin1');
    const lines = Buffer.allocUnsafe((hex.length / 40) * 41);
    const [from, to] = [hex, lines].map(
      (each) => new DataView(each.buffer, each.byteOffset, each.length),
    );
    for (let i = 0, at = 0; i < hex.length; to.setUint8(at++, 10)) {
      for (const end = i + 40; i < end; i += 4, at += 4) to.setUint32(at, from.getUint32(i));
    }
    yield lines;
  }
}

/** Builds with the command, from hex lines in a pipe, and then asks the saved file for every item. */
async function fromPipe(count, rate) {
  const folder = mkdtempSync(join(tmpdir(), 'keyed-filters-'));
  const out = join(folder, 'out.kf');
  const free = () => statfsSync(folder).bavail * statfsSync(folder).bsize;
  const [start, freeAtStart] = [performance.now(), free()];
  let disk = 0;
  const watch = setInterval(() => {
    disk = Math.max(disk, freeAtStart - free());
  }, 200);
  try {
    const command = [
      'dist/cli/main.js',
      'build',
      '-',
      '--hex',
      '--kind',
      'static',
      '--rate',
      rate,
      '--out',
      out,
    ];
    const env = { ...process.env, KEYED_FILTERS_KEY: KEY };
    const child = spawn(process.execPath, ['--import', PEAK_HOOK, ...command], { cwd: ROOT, env });
    const [errors, [status]] = await Promise.all([
      child.stderr.toArray(),
      once(child, 'exit'),
      pipeline(hexLines(count), child.stdin),
    ]);
    if (status !== 0) throw new Error(errors.join(''));
    const seconds = (performance.now() - start) / 1000;
    const filter = await StaticFilter.load(out, { key });
    const matches = (batches) => {
      let sum = 0;
      for (const batch of batches) for (const answer of filter.hasMany(batch)) sum += answer;
      return sum;
    };
    if (matches(digests(count, 0)) !== count) throw new Error('A false negative');
    const where = `${count / 1e6}M lines from a pipe at ${rate}`;
    const memory = (Number(errors.join('')) - filter.byteLength) / MiB;
    figures.push(
      { what: `${where}: seconds`, value: seconds },
      { what: `${where}: table, MiB`, value: filter.byteLength / MiB },
      { what: `${where}: peak memory over the table, MiB`, value: memory, atMost: 1024 },
      { what: `${where}: peak disk, GB`, value: disk / 1e9 },
      { what: `${where}: rate on 10M others`, value: matches(digests(1e7, 1)) / 1e7 },
    );
  } finally {
    clearInterval(watch);
    rmSync(folder, { recursive: true });
  }
}

if (process.argv.includes('--billion')) {
  await fromPipe(1e9, '0.1%');
  reportTargets('static-billion', figures);
} else {
  for (const count of [1e6, 1e7, 4e7])
    for (const rate of [0.01, 1e-6]) await againstCuckoo(count, rate);
  await singlesAgainstBloom();
  await scaling();
  await fromPipe(1e8, '0.1%');
  reportTargets('static', figures);
}
