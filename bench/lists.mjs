// `keyed-filters build` on 10 million items in each format: its speed beside plain lines, and its
// peak memory. It writes up to 1.2 GB to the temporary folder.
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildCommand } from './support/command.mjs';
import { reportTargets, summarize, time } from './support/measure.mjs';
import { Random } from './support/random.mjs';

const ITEMS = 1e7;
const STEP = 1000;
const folder = mkdtempSync(join(tmpdir(), 'keyed-filters-'));
const out = join(folder, 'list.kf');

/** 24 characters, about the mean of a real blocklist. @type {(hex: string) => string} */
const domain = (hex) => `${hex.slice(0, 7)}.${hex.slice(7, 16)}.example`;
/** @type {(hex: string, i: number) => string} */
const counted = (hex, i) => `${hex.toUpperCase()}:${1 + (i % 300)}\r\n`;

/** `plain` is the list of the same items, one a line, that a format's speed is divided by. */
const FORMATS = {
  domains: { line: (hex) => `${domain(hex)}\n` },
  digests: { line: (hex) => `${hex}\n` },
  hosts: {
    line: (hex) => `0.0.0.0 ${domain(hex)}\n`,
    flags: '--format hosts',
    plain: 'domains',
    atLeast: 0.5,
  },
  'hosts, --domain': {
    sameAs: 'hosts',
    flags: '--format hosts --domain',
    plain: 'domains',
    atLeast: 0.5,
  },
  pwned: { line: counted, flags: '--format pwned', plain: 'digests', atLeast: 0.5 },
  'pwned, 10,000 range files': {
    line: (hex, i) => counted(hex.slice(5), i),
    inRanges: true,
    atLeast: 0.5,
    flags: '--format pwned',
    plain: 'digests',
  },
  adblock: { line: (hex) => `||${domain(hex)}^\n`, flags: '--format adblock', plain: 'domains' },
  'JSON array on one line': {
    start: '[',
    line: (hex, i) => `${i ? ',' : ''}"${domain(hex)}"`,
    end: ']',
    flags: '--format json',
    plain: 'domains',
  },
  'JSON Lines': {
    line: (hex, i) => `{"rank":${i},"domain":"${domain(hex)}"}\n`,
    flags: '--field domain',
    plain: 'domains',
  },
  CSV: {
    line: (hex, i) => `${i},${domain(hex)}\n`,
    flags: '--no-header --column 2',
    plain: 'domains',
  },
  'quoted CSV': {
    start: 'rank,domain\n',
    line: (hex, i) => `${i},"${domain(hex)}"\n`,
    flags: '--column domain',
    plain: 'domains',
  },
  TSV: {
    start: 'rank\tdomain\n',
    line: (hex, i) => `${i}\t${domain(hex)}\n`,
    flags: '--column domain',
    plain: 'domains',
  },
};

/** @type {(name: string) => string} */
function writeList(name) {
  const { line, start = '', end = '', inRanges } = FORMATS[FORMATS[name].sameAs ?? name];
  const path = join(folder, name);
  const random = new Random('lists');
  if (inRanges) mkdirSync(path);
  else writeFileSync(path, start);
  for (let from = 0; from < ITEMS; from += STEP) {
    const hex = random.bytes(20 * STEP).toString('hex');
    let text = '';
    for (let i = 0; i < STEP; i++) text += line(hex.slice(40 * i, 40 * i + 40), from + i);
    appendFileSync(
      inRanges ? join(path, `${(from / STEP).toString(16).padStart(5, '0')}.txt`) : path,
      text,
    );
  }
  if (end) appendFileSync(path, end);
  return path;
}

try {
  const plainLists = { domains: writeList('domains'), digests: writeList('digests') };
  const figures = [];
  for (const [name, { flags, plain, atLeast }] of Object.entries(FORMATS)) {
    if (!plain || !name.includes(process.argv[2] ?? '')) continue;
    const path = writeList(name);
    const ours = buildCommand(path, out, ['--capacity', '10M', ...flags.split(' ')]);
    const lines = buildCommand(plainLists[plain], out, ['--capacity', '10M']);
    const memory = ours.memoryOverTable();
    const ratios = [];
    for (let round = 0; round < (atLeast ? 5 : 1); round++) {
      ratios.push((await time(lines.run)) / (await time(ours.run)));
    }
    figures.push(
      { what: `${name}: speed ÷ plain lines`, value: summarize(ratios).median, atLeast },
      { what: `${name}: peak memory over the table, MB`, value: memory, atMost: 150 },
    );
    rmSync(path, { recursive: true });
  }
  reportTargets('lists', figures);
} finally {
  rmSync(folder, { recursive: true });
}
