// Mapped and watched filters of 256 MiB, beside one that is loaded in the ordinary way. Linux only.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { BloomFilter, FilterKey, loadFilter, watchFilter } from 'keyed-filters';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, perItem, RESULTS, ratioOf, reportTargets } from './support/measure.mjs';
import { longestTurn } from './support/stall.mjs';

const [TABLE_BYTES, COUNT, RELOADS] = [2 ** 28, 1e6, 50];
const key = FilterKey.from(Buffer.alloc(32, 1));
const folder = join(RESULTS, 'watching');
const path = join(folder, 'f.kf');

/** @type {(pid: number | string) => number} */
const pssOf = (pid) =>
  1024 * Number(/Pss:\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))[1]);

/** What four processes add to their PSS by loading the file at once and querying it. @type {(mapped: boolean) => Promise<number>} */
async function inFour(mapped) {
  const children = Array.from({ length: 4 }, () => fork(new URL(import.meta.url)));
  const total = async () => {
    await Promise.all(children.map((child) => once(child, 'message')));
    return children.reduce((sum, { pid }) => sum + pssOf(pid), 0);
  };
  const before = await total();
  for (const child of children) child.send(mapped);
  const after = await total();
  for (const child of children) child.disconnect();
  await Promise.all(children.map((child) => once(child, 'exit')));
  return (after - before) / TABLE_BYTES;
}

/** @type {(mapped: boolean) => Promise<object[]>} */
async function reloading(mapped) {
  const watched = await watchFilter(path, { key, mapped, intervalMs: 1e9 });
  const batch = packedItems('12 bytes', 1000, 0);
  const sizes = [];
  let stall = 0;
  for (let i = 0; i < RELOADS; i++) {
    fs.symlinkSync(`${(i + 1) % 2}.kf`, `${path}.new`);
    fs.renameSync(`${path}.new`, path);
    let doneAt = Infinity;
    const reloaded = watched.reload().finally(() => {
      doneAt = performance.now() + 200;
    });
    const turn = await longestTurn(
      () => performance.now() > doneAt,
      () => watched.hasMany(batch),
    );
    if (!(await reloaded)) throw new Error('It did not reload.');
    stall = Math.max(stall, turn);
    sizes.push(pssOf('self'));
  }
  watched.close();
  const how = `${RELOADS} reloads${mapped ? ', mapped' : ''}`;
  return [
    {
      what: `${how}: most memory after one ÷ after the first`,
      value: Math.max(...sizes) / sizes[0],
      atMost: 1.1,
    },
    { what: `${how}: longest turn, ms`, value: stall, atMost: 20 },
  ];
}

/** @type {() => Promise<object[]>} */
async function querying() {
  const packed = packedItems('36-character ids', COUNT, 0);
  const strings = stringsOf(packed);
  const filters = {
    own: await loadFilter(path, { key }),
    mapped: await loadFilter(path, { key, mapped: true }),
    watched: await watchFilter(path, { key }),
  };
  const jobs = Object.entries(filters).flatMap(([name, filter]) => {
    // A loop of its own for each, as a service has.
    const loop = new Function(
      'filter',
      'items',
      `for (const item of items) filter.has(item); // ${name}`,
    );
    return [
      [name, perItem(COUNT, () => loop(filter, strings))],
      [`${name}Batch`, perItem(COUNT, () => filter.hasMany(packed))],
    ];
  });
  const ns = await alternate(Object.fromEntries(jobs), 9);
  for (const filter of Object.values(filters)) filter.close();
  return [
    ratioOf('has, mapped ÷ private', ns.mapped, ns.own, 1.5),
    ratioOf('hasMany, mapped ÷ private', ns.mappedBatch, ns.ownBatch, 1.5),
    ratioOf('has, watched ÷ loaded', ns.watched, ns.own, 1.1),
  ];
}

if (process.send) {
  const probes = packedItems('12 bytes', 100_000, 0);
  BloomFilter.create({ key, bits: 999, hashes: 7 }).hasMany(probes);
  process.on('message', async (mapped) => {
    globalThis.filter = await loadFilter(path, { key, mapped });
    globalThis.filter.hasMany(probes);
    process.send('loaded');
  });
  process.send('ready');
} else {
  fs.rmSync(folder, { recursive: true, force: true });
  fs.mkdirSync(folder);
  for (const number of [0, 1]) {
    const filter = BloomFilter.from(packedItems('36-character ids', COUNT, 0), {
      key,
      bits: 8 * TABLE_BYTES,
      hashes: 7,
    });
    await filter.save(join(folder, `${number}.kf`));
    filter.close();
  }
  fs.symlinkSync('0.kf', path);
  const figures = [
    { what: 'PSS of four processes ÷ the table', value: await inFour(false) },
    { what: 'the same, mapped', value: await inFour(true), atMost: 1.15 },
    ...(await reloading(false)),
    ...(await reloading(true)),
    ...(await querying()),
  ];
  fs.rmSync(folder, { recursive: true });
  reportTargets('watching', figures);
}
