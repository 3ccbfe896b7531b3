// `keyed-filters build` beside a readline loop over npm's bloomfilter, each as a whole process, and
// the command's peak memory. It writes 4 GB of lists to the temporary folder.
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildCommand, node } from './support/command.mjs';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, reportTargets, time } from './support/measure.mjs';

const folder = mkdtempSync(join(tmpdir(), 'keyed-filters-'));
const [list, out] = ['list.txt', 'list.kf'].map((name) => join(folder, name));

const PEER = `
  import { createReadStream } from 'node:fs';
  import { createInterface } from 'node:readline';
  import { BloomFilter } from 'bloomfilter';
  import { once } from 'node:events';
  const eachLine = (visit) =>
    once(createInterface({ input: createReadStream(process.argv[1]) }).on('line', visit), 'close');
  let capacity = Number(process.argv[2] ?? 0);
  if (capacity === 0) await eachLine(() => capacity++);
  const filter = BloomFilter.withTargetError(capacity, 0.01);
  await eachLine((line) => filter.add(line));`;
const build = (...flags) => buildCommand(list, out, flags);

/** @type {(from: number, to: number) => void} Millions of distinct 36-character lines. */
function appendLines(from, to) {
  const lines = Buffer.from(`${stringsOf(packedItems('36-character ids', 1e6, 0)).join('\n')}\n`);
  for (let series = from; series < to; series++) {
    const prefix = Buffer.from(`${series}`.padStart(2, '0')).readUInt16LE();
    for (let at = 0; at < lines.length; at += 37) lines.writeUInt16LE(prefix, at);
    appendFileSync(list, lines);
  }
}

try {
  appendLines(0, 10);
  const ms = await alternate(
    {
      peer: () => time(() => node('--input-type=module', '-e', PEER, list, '1e7')),
      peerCounting: () => time(() => node('--input-type=module', '-e', PEER, list)),
      counting: () => time(build().run),
      told: () => time(build('--capacity', '10M').run),
    },
    5,
  );
  const atTenMillion = build().memoryOverTable();
  appendLines(10, 100);
  reportTargets('cli', [
    { what: 'build --capacity, million lines a second', value: 1e4 / ms.told },
    { what: 'speed ÷ the loop, both told the capacity', value: ms.peer / ms.told, atLeast: 1 },
    {
      what: 'speed ÷ the loop, both counting lines first',
      value: ms.peerCounting / ms.counting,
      atLeast: 1,
    },
    { what: 'speed ÷ the loop, only build counting first', value: ms.peer / ms.counting },
    { what: 'peak memory over the table, 10 million lines, MB', value: atTenMillion, atMost: 150 },
    {
      what: 'peak memory over the table, 100 million lines, MB',
      value: build().memoryOverTable(),
      atMost: 150,
    },
  ]);
} finally {
  rmSync(folder, { recursive: true });
}
