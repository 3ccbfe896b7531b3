// No item, line or name may cost more than linear time. Each case runs at two sizes, and CPU time is
// compared with wide room on both sides: ten times the size takes 10 times as long, or else 100.
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { ENGINES, key, kf, require, thrown } from '../support/library.mjs';

const { hasDomain, readList } = require('keyed-filters/lists');
const make = (options) => kf.BloomFilter.create({ key, bits: 9999, hashes: 9, ...options });

async function cpuMs(work) {
  const before = process.cpuUsage();
  await (async () => work())().catch((error) => expect(error.code).toMatch(/^ERR_/));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** `prepare(size)` returns the work. The best of three tries counts. */
async function expectLinear(size, prepare) {
  let ratio = Infinity;
  for (let tries = 0; tries < 3 && ratio >= 35; tries++) {
    const small = Math.min(await cpuMs(prepare(size)), await cpuMs(prepare(size)));
    ratio = (await cpuMs(prepare(10 * size))) / Math.max(small, 1.5);
  }
  expect(ratio).toBeLessThan(35);
}

const marks = (n) => `a${'\u0301'.repeat(n / 2)}${'\u0316'.repeat(n / 2)}`;
const TEXTS = {
  'marks out of order': marks,
  'runs of marks at the limit': (n) => marks(128).repeat(n / 128),
  'Tibetan vowels that decompose': (n) => '\u0f73'.repeat(n),
  'Kirat Rai vowels that compose': (n) => '\u{16d67}'.repeat(n),
  'marks that compose, between Hangul vowels': (n) => '\u{113c2}\u{113c2}\u1161'.repeat(n / 2),
  'distinct letters': (n) =>
    Array.from({ length: n }, (_, i) => String.fromCharCode(0x4e00 + (i % 20_000))).join(''),
  joiners: (n) => `\u0915\u094d${'\u200d'.repeat(n)}é`,
  labels: (n) => 'é.'.repeat(n),
  sigmas: (n) => `Σ${"'".repeat(n)}é`,
  spaces: (n) => `a${' '.repeat(n)}é`,
};

describe.each(Object.entries(TEXTS))('%s', (_, textOf) => {
  it('cost linear time as an item and as a name', async () => {
    for (const normalize of [
      ['trim', 'nfc', 'lowercase', 'hex'],
      ['nfc', 'domain'],
    ]) {
      const filter = make({ normalize });
      for (const use of [(text) => filter.add(text), (text) => hasDomain(filter, text)]) {
        await expectLinear(10_000, (size) => use.bind(null, textOf(size)));
      }
    }
  });
});

it.each([
  ['a header of marks', { column: 'a' }, (n) => `b,${marks(n)}\n1,2\n`],
  [
    'a row of empty cells',
    { format: 'auto' },
    (n) => `${'a,'.repeat(n / 10)}a\n${','.repeat(n / 10)}a\n`,
  ],
  ['a row of quotes', { format: 'tsv', column: 1 }, (n) => `a\tb\n${'"""\t'.repeat(n)}\n`],
  ['spaces in a row', { column: 'a' }, (n) => `a, b\n"1", ${'\t '.repeat(n)}x\n`],
  [
    'lines with one quote',
    { format: 'tsv', column: 'a' },
    (n) => `a\tb\n${'"x\ty\n'.repeat(n / 10)}`,
  ],
  [
    'values under a long key',
    { field: 'a' },
    (n) => `{"${'k'.repeat(5 * n)}":{${'"a":1,'.repeat(n / 10)}"a":1}}`,
  ],
  ['a long number', { format: 'json' }, (n) => `[${'1'.repeat(n)}]`],
  [
    'an adblock rule',
    { format: 'adblock' },
    (n) => `${'a.'.repeat(n)}!\n||${'a'.repeat(n)}$${' '.repeat(n)}\n${'#@?'.repeat(n)}`,
  ],
  ['a hosts line', { format: 'hosts' }, (n) => `${'1:'.repeat(n)} ${'a '.repeat(n / 10)}\n`],
])('%s costs linear time in a list', (_, options, textOf) =>
  expectLinear(20_000, (size) => {
    const input = Readable.from([Buffer.from(textOf(size))]);
    return () => readList(input, { ...options, onWarning() {} }).count();
  }),
);

describe.each(ENGINES)('on %s', (engine) => {
  it('128 marks in a row are taken, and one more is refused by every call', async () => {
    const filter = make({ engine, normalize: ['nfc'] });
    const [most, over] = [marks(128), `${marks(128)}\u0301`];
    expect([filter.add(most), filter.has(most.normalize())]).toEqual([true, true]);
    const errors = [
      thrown(() => filter.add(over)),
      thrown(() => filter.has(over)),
      thrown(() => filter.addMany([...Array(20).fill(most), over])),
      await filter.hasManyAsync([most, over]).catch((error) => error),
    ];
    expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('ERR_ITEM_TOO_LARGE'));
    expect([errors[2].processed, make({ engine }).add(over)]).toEqual([20, true]);
  });

  it('a bigint is refused by its size exactly where its digits would be', () => {
    const [plain, hex] = [[], ['hex']].map((normalize) =>
      make({ engine, normalize, maxItemBytes: 50 }),
    );
    expect([plain.add(10n ** 50n - 1n), hex.add(10n ** 100n - 1n)]).toEqual([true, true]);
    // Writing this one out would take longer than a test may.
    for (const item of [10n ** 50n, -(1n << 900_000_000n)])
      expect(thrown(() => plain.has(item)).code).toBe('ERR_ITEM_TOO_LARGE');
  });
});

it("counts as a mark whatever this runtime's Unicode tables can sort or attach", () => {
  const filter = make({ normalize: ['nfc'] });
  const characters = Array.from({ length: 0x30000 }, (_, code) => String.fromCodePoint(code));
  const parts = characters.map((each) => [...each.normalize('NFD')]);
  const attaching = new Set(
    parts.flatMap((each, i) =>
      each.length > 1 && characters[i].normalize() === characters[i] ? each.slice(1) : [],
    ),
  );
  const sorts = (first) => `\u0345${first}`.normalize('NFD')[0] !== '\u0345';
  const risky = characters.filter((_, i) => attaching.has(parts[i][0]) || sorts(parts[i][0]));
  expect(risky.length).toBeGreaterThan(900);
  for (const each of risky) thrown(() => filter.has(each.repeat(129)));
});

it('a name with too many marks still has parents, and such a line is refused by its number', async () => {
  const options = { key, falsePositiveRate: 1e-9, normalize: ['nfc'] };
  const read = (skipInvalid) =>
    readList(Readable.from([Buffer.from(`example\n${marks(130)}\n`)]), {
      skipInvalid,
      onWarning() {},
    });
  await expect(kf.StaticFilter.fromAsync(read(false), options)).rejects.toMatchObject({ line: 2 });
  const filter = await kf.StaticFilter.fromAsync(read(true), options);
  expect(hasDomain(filter, `${marks(130)}.example`)).toBe(true);
});
