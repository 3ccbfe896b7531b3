import { BlockList, isIP } from 'node:net';
import { describe, expect, it } from 'vitest';
import { randomBelow } from '../support/journal.mjs';
import { ENGINES, key, kf, thrown } from '../support/library.mjs';
import { fileOf, hasAddress, hasDomain, read, readList } from '../support/lists.mjs';

const RATE = { key, falsePositiveRate: 1e-12 };
const listOf = (text, options) =>
  readList(fileOf(text), { format: 'addresses', onWarning() {}, ...options });

/** From a number, in full: the spelling that lists of relays have. */
function spell(value, bits) {
  const parts = value
    .toString(16)
    .padStart(bits / 4, '0')
    .match(bits === 32 ? /../g : /..../g);
  return bits === 32 ? parts.map((part) => Number.parseInt(part, 16)).join('.') : parts.join(':');
}

it.each([32, 128])(
  'agrees with net.BlockList at the edges of random ranges of %i bits',
  async (bits) => {
    const random = randomBelow(bits);
    const family = bits === 32 ? 'ipv4' : 'ipv6';
    const [oracle, lines, probes] = [new BlockList(), [], []];
    for (let i = 0; i < 250; i++) {
      const groups = Array.from({ length: bits / 16 }, (_, at) =>
        at > 0 && random(3) === 0 ? 0 : 1 + random(0xfff0),
      );
      const value = groups.reduce((sum, group) => (sum << 16n) | BigInt(group), 0n);
      const length = 9 + random(bits - 8);
      const size = 1n << BigInt(bits - length);
      const isDashed = i % 5 === 0;
      const first = isDashed ? value : value - (value % size);
      const last = first + (isDashed ? BigInt(random(999)) : size - 1n);
      lines.push(
        isDashed
          ? `${spell(first, bits)} - ${spell(last, bits)}`
          : `${spell(value, bits)}/${length} ; note`,
      );
      oracle.addRange(spell(first, bits), spell(last, bits), family);
      probes.push(
        ...[first - 1n, first, value, last, last + 1n].map((each) =>
          spell(each % (1n << BigInt(bits)), bits),
        ),
      );
    }
    const filter = await kf.StaticFilter.fromAsync(listOf(lines.join('\n')), RATE);
    const expected = probes.map((probe) => oracle.check(probe, family));
    expect(probes.map((probe) => hasAddress(filter, probe))).toEqual(expected);
    expect([expected.filter((each) => !each).length > 200, filter.operations]).toEqual([
      true,
      (probes.length * bits) / 4,
    ]);
  },
);

it('stores a range as at most eight prefixes, by the quick way and the careful one alike', async () => {
  const odd = [
    '0.0.0.0/0',
    '01.2.3.4',
    '1.2.3.4/08',
    '1.2.3',
    '1.2.3.4.5',
    '256.1.1.1',
    '1.2.3.4/',
    '1111.2.3.4',
    '1::2::3',
    '1:::2',
    ':1::',
    '1:2:3:4:5:6:7::8',
    '1:2:3:4:5:6::8',
    'A::b',
    '1:0::2',
    '12345::1',
    '1:2:3:4:5:6:7:8',
    '1::',
    'a:b::c:d',
    '1:2',
  ];
  const ranges = Array.from({ length: 32 }, (_, i) => `255.128.7.${i * 8}/${i + 1}`);
  const options = { format: 'addresses', skipInvalid: true };
  const lines = [...ranges, ...odd];
  expect((await read(lines.join('\n'), options)).items).toEqual(
    (await read(` ${lines.join('\n ')}`, options)).items,
  );
  for (const range of ranges)
    expect((await read(range, options)).items.length).toBeLessThanOrEqual(8);
  const { items, warnings } = await read(
    '192.0.2.9/32\n::ffff:192.0.2.0/119\n2001:DB8::/31',
    options,
  );
  expect(items).toEqual([
    '192.0.2.9',
    '192.0.2.0/24',
    '192.0.3.0/24',
    '2001:db8::/32',
    '2001:db9::/32',
  ]);
  expect(warnings).toEqual([expect.stringContaining('hasAddress')]);
  expect((await read('0.0.0.0/0', options)).warnings.join()).toContain('covers every address');
});

it.each([
  ['{"cidr":"192.0.2.0/25"}', { field: 'cidr' }],
  ['note,cidr\nx,"192.0.2.0/25"', { column: 'cidr' }],
  ['192.0.2.0/25', {}],
])('finds the ranges in %j where the filter holds addresses', async (text, options) => {
  const filter = await kf.StaticFilter.fromAsync(listOf(text, { format: undefined, ...options }), {
    ...RATE,
    normalize: ['ip'],
  });
  const asked = [
    '192.0.2.127',
    '::FFFF:c000:201',
    '192.0.2.5:443',
    '[::ffff:192.0.2.5]:80',
    '192.0.2.128',
    'junk',
    '',
  ];
  expect(asked.map((each) => +hasAddress(filter, each))).toEqual([1, 1, 1, 1, 0, 0, 0]);
  expect(thrown(() => hasAddress(filter, undefined)).code).toBe('ERR_INVALID_ARG_TYPE');
});

/** Each row is one item in all its spellings. */
const SPELLINGS = {
  ip: [
    ['192.0.2.1', '::ffff:192.0.2.1', '0:0:0:0:0:FFFF:C000:0201'],
    ['2001:db8::1:0:0:1', '2001:0DB8:0:0:1::1', '[2001:db8::1:0:0:1]'],
    ['2001:db8:0:1:1:1:1:1', '2001:db8::1:1:1:1:1'],
    ['fe80::1', 'fe80::1%eth0'],
    ['::', '0:0:0:0:0:0:0:0', '::0.0.0.0'],
    ...['010.0.0.1', '10.0.0.1', '8.0.0.1', '::ffff:010.0.0.1', 'Other: text', 'other: text'].map(
      (each) => [each],
    ),
  ],
  url: [
    [
      'http://a.example/',
      'HTTPS://A.example',
      'http://a.example:80/#top',
      'https://a.example:443/x/..',
      ' http:\\\\a.example',
    ],
    ['http://xn--bcher-kva.example/a%20%C3%A9%5E?q=%20', 'https://bücher.example/a é^?q= #'],
    ...[
      'http://a.example/Pay',
      'http://a.example/pay',
      'http://a.example:8080/',
      'ftp://a.example',
      'ftp://a.example/',
      'http://',
    ].map((each) => [each]),
  ],
};

describe.each(ENGINES)('on %s', (engine) => {
  it.each(Object.entries(SPELLINGS))(
    '%s makes one item of all spellings, in every kind of call',
    async (step, rows) => {
      const options = { ...RATE, engine, capacity: 99, normalize: [step] };
      const firsts = rows.flatMap((row) => row.map((_, i) => +(i === 0)));
      const [single, batch, window] = [kf.BloomFilter, kf.CuckooFilter, kf.RotatingFilter].map(
        (Filter) => Filter.create(options),
      );
      expect(rows.flat().map((item) => +single.add(item))).toEqual(firsts);
      expect([...batch.addMany([...rows.flat(), ...rows.flat()])].slice(0, firsts.length)).toEqual(
        firsts,
      );
      expect([...(await window.addManyAsync(rows.flat()))]).toEqual(firsts);
      const listed = await kf.StaticFilter.fromAsync(
        readList(fileOf(rows.map((row) => row.at(-1)).join('\n')), { format: 'lines' }),
        { ...RATE, engine, normalize: [step] },
      );
      for (const filter of [single, window, listed]) {
        const bytes = filter.serialize();
        const loaded = kf.deserializeFilter(bytes, { key });
        // Bytes are never normalised, so this shows the stored spelling.
        expect([
          bytes[8],
          loaded.normalize,
          rows.every(([first]) => loaded.has(Buffer.from(first))),
        ]).toEqual([3, [step], true]);
      }
    },
  );
});

it('reads any spelling of IPv6 by its bytes as the careful way does', async () => {
  const random = randomBelow(6);
  const pick = (choices) => choices[random(choices.length)];
  const lines = Array.from({ length: 20_000 }, () => {
    const words = Array.from({ length: pick([0, 1, 2, 5, 6, 7, 8, 8, 8, 9]) }, () =>
      pick(['0', '0', '0000', '00a', 'B', 'ffff', random(65_536).toString(16)]),
    );
    const text = words.join(':');
    const at = random(text.length + 1);
    const end = pick(['', '', `/${random(131)}`, `/${random(131)}`, '/', '/08', '::']);
    return text.slice(0, at) + pick(['', '', '', ':', ':', '::', '.', '/']) + text.slice(at) + end;
  });
  const options = { format: 'addresses', skipInvalid: true };
  // A leading space sends a line the careful way.
  const [quick, careful] = await Promise.all(
    ['', ' '].map((lead) => read(lines.map((line) => `${lead}${line};\n`).join(''), options)),
  );
  expect(quick.items.length).toBeGreaterThan(5000);
  expect(quick.items).toEqual(careful.items);
  const counts = ({ warnings }) =>
    warnings.map((warning) => warning.split(', first')[0].slice(0, 40));
  expect(counts(quick)).toEqual(counts(careful));
});

it('takes for IPv6 what Node.js does, and spells it as the URL standard does', () => {
  const random = randomBelow(9);
  const pieces = [':', ':', ':', '::', '0', '0:', '0:0:', '00a:', 'B:', 'ffff', '1:', '1.2.3.4'];
  const filter = kf.DeletableFilter.create({
    ...RATE,
    capacity: 9,
    trustedDeletes: true,
    normalize: ['ip'],
  });
  let valid = 0;
  for (let i = 0; i < 30_000; i++) {
    const text = Array.from({ length: 1 + random(9) }, () => pieces[random(pieces.length)]).join(
      '',
    );
    const expected =
      isIP(text) === 6 && ++valid ? new URL(`http://[${text}]`).hostname.slice(1, -1) : text;
    if (expected.startsWith('::ffff:')) continue;
    filter.add(text);
    if (!filter.delete(Buffer.from(expected))) expect.fail(text);
  }
  expect(valid).toBeGreaterThan(500);
});

it('hasDomain looks past a port, a user and a scheme', () => {
  const filter = kf.StaticFilter.from(['bad.example', 'one@mail.example', '2001:db8::1'], {
    ...RATE,
    normalize: ['domain'],
  });
  const blocked = [
    'bad.example:8443',
    'A.Bad.example.:80',
    'x@bad.example',
    '"a@b"@bad.example',
    'u:p@bad.example:1',
    'X <x@bad.example>',
    'https://ok.example@bad.example/a@b',
    'one@mail.example',
    '[2001:db8::1]:443',
  ];
  const others = [
    'bad.example@ok.example',
    'two@mail.example',
    'https://ok.example/x@bad.example',
    'ok.example:80',
    '@',
    ':',
  ];
  expect([...blocked, ...others].filter((name) => hasDomain(filter, name))).toEqual(blocked);
});
