// `keyed-filters build` beside a readline loop over npm's bloomfilter, each as a whole process, and
// the command's peak memory. It writes 4 GB of lists to the temporary folder.
import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, ROOT, reportTargets, time } from './support/measure.mjs';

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
const REPORT_PEAK =
  'process.on("exit", () => console.error(process.resourceUsage().maxRSS * 1024))';

/** @type {(...args: string[]) => string} Returns what it printed as errors. */
function node(...args) {
  const env = { ...process.env, KEYED_FILTERS_KEY: 'ab'.repeat(32) };
  const { status, stderr } = spawnSync(process.execPath, args, {
    cwd: ROOT,
    env,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  return stderr;
}

const BUILD = ['dist/cli/main.js', 'build', list, '--out', out, '--rate', '1%'];
/** @type {() => number} In MB. */
const memoryOverTable = () =>
  (Number(node('--import', `data:text/javascript,${REPORT_PEAK}`, ...BUILD)) - statSync(out).size) /
  1e6;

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
      counting: () => time(() => node(...BUILD)),
      told: () => time(() => node(...BUILD, '--capacity', '10M')),
    },
    5,
  );
  const atTenMillion = memoryOverTable();
  appendLines(10, 100);
  reportTargets('cli', [
    { what: 'build --capacity, million lines a second', value: 1e4 / ms.told },
    { what: 'speed ÷ the loop, both told the capacity', value: ms.peer / ms.told, atLeast: 5 },
    {
      what: 'speed ÷ the loop, both counting lines first',
      value: ms.peerCounting / ms.counting,
      atLeast: 5,
    },
    { what: 'speed ÷ the loop, only build counting first', value: ms.peer / ms.counting },
    { what: 'peak memory over the table, 10 million lines, MB', value: atTenMillion, atMost: 150 },
    {
      what: 'peak memory over the table, 100 million lines, MB',
      value: memoryOverTable(),
      atMost: 150,
    },
  ]);
} finally {
  rmSync(folder, { recursive: true });
}
