import { describe, expect, it } from 'vitest';
import { randomBelow } from '../support/journal.mjs';
import { key, kf } from '../support/library.mjs';
import { collect, fileOf, inChunks, read, readList, refusal } from '../support/lists.mjs';

const named = (names) => names.split(' ').map((name) => `${name}.example`);

/** The text, what it blocks, and what it allows. */
const LISTS = {
  dnsmasq: [
    `# made up
address=/a.example/#
address=/b.example/c.example/::   # two at once
address=/.d.example/192.0.2.1
local=/e.example./
server="/f.example/"
server=/g.example/0.0.0.0
server=/localhost/
server=/x.example/192.0.2.53#5353
server=/y.example/#
server=192.0.2.1
bogus-priv`,
    'a b c d e f g',
    'x y',
  ],
  unbound: [
    `server:
  verbosity: 1
  local-zone: "a.example." always_null
\tlocal-zone: b.example refuse # unquoted
local-zone: "c.example" redirect
local-data: "d.example. 60 IN A 0.0.0.0"
local-data: 'e.example AAAA ::1'
local-data: "printer.example A 192.0.2.9"
local-zone: "localhost." static
local-zone: "x.example" transparent
server: local-zone: "y.example" always_transparent`,
    'a b c d e',
    'x y',
  ],
  rpz: [
    `$TTL 1h
$ORIGIN rpz.zone.
@ IN SOA ns.zone.example. admin.zone.example. (
  1 ; serial
  600 600 6000 60 )
  IN NS ns.zone.example.
a.example CNAME .
*.b.example 60 IN CNAME *. ; a note
c.example.rpz.zone. IN 60 cname rpz-drop.
d.example A 192.0.2.1
24.0.2.0.192.rpz-ip CNAME .
ns.bad.example.rpz-nsdname CNAME .
x.example CNAME rpz-passthru.
y.example CNAME y.example.
$ORIGIN example.rpz.zone.
e CNAME .
sub.f CNAME garden.example.`,
    'a b c d e sub.f',
    'x y',
  ],
  adblock: [
    '! Title: made up\n||a.example^\nb.example\n@@||x.example^\n@@||y.example^$document\n@@||z.example^$script\n@@||z.example/ok',
    'a b',
    'x y',
  ],
};

describe.each(Object.entries(LISTS))('%s', (format, [text, blocked, allowed]) => {
  it('is read by name and by guess, in any chunks', async () => {
    for (const input of [fileOf(text), inChunks(text.replaceAll('\n', '\r\n'), 7)]) {
      expect((await collect(input, { format })).items).toEqual(named(blocked));
    }
    const list = readList(fileOf(text), { format: 'auto', onWarning() {} });
    expect([await list.count(), list.guesses]).toMatchObject([named(blocked).length, [{ format }]]);
    expect((await read(text)).warnings[0]).toContain(`format: '${format}'`);
  });

  it('gives its allowing rules as exceptions', async () => {
    const except = readList(fileOf(text), { format: 'auto', onWarning() {} });
    const all = named(`${blocked} ${allowed} z`);
    const filter = await kf.StaticFilter.fromAsync(all, { key, falsePositiveRate: 1e-9, except });
    expect(all.filter((name) => !filter.has(name))).toEqual(named(allowed));
  });

  it('reads a line the same after others like it as it does alone', async () => {
    const random = randomBelow(3);
    const shapes = text
      .split('\n')
      .filter((line) => /^\s*[^\s@$].*\b[a-gxy]\.example/.test(line) && !/rpz\.zone/.test(line));
    const odd = [
      'Up.example',
      'localhost',
      'a..b',
      'a.b.',
      '*.w.example',
      'com',
      '1.2.rpz-ip',
      'b\u00fc.example',
      'a b.c',
      'a/b.c',
      'y.example',
      '127.0.0.1',
      'a.b"',
      'a#b.c',
    ];
    const lines = Array.from({ length: 400 }, (_, i) =>
      shapes[random(shapes.length)].replace(
        /\b[a-gxy]\.example/,
        odd[random(3 * odd.length)] ?? `n${i}.example`,
      ),
    );
    const options = { format, skipInvalid: true };
    const each = [];
    for (const line of lines) {
      each.push(
        ...(await collect(inChunks(line, 999), options).then(
          ({ items }) => items,
          () => [],
        )),
      );
    }
    expect(each.length).toBeGreaterThan(80);
    expect((await read(lines.join('\n'), options)).items).toEqual(each);
  });
});

it.each([
  ['dnsmasq', 'address=/a.example/#\naddress=b.example'],
  ['unbound', 'local-zone: "a.example" refuse\nlocal-zone: "b.example" blokc'],
  ['rpz', 'a.example CNAME .\nb.example'],
  ['addresses', '192.0.2.1\n192.0.2.0/33'],
])('names the line that breaks %s', async (format, text) => {
  expect(await refusal(text, { format })).toMatchObject({ code: 'ERR_INVALID_LIST', line: 2 });
  expect((await read(text, { format, skipInvalid: true })).skipped).toEqual({ invalid: 1 });
});

it.each([
  '# trackers\na.example\nb.example\nc.example\n.com',
  '0.0.0.0 a.example\n0.0.0.0 com',
  '||a.example^\n||com^',
  'address=/a.example/\naddress=/com/',
  'a.example CNAME .\n*.com CNAME .',
  'a.example\nb.example\nCOM.',
])('warns that an entry covers a top-level domain in %j', async (text) => {
  const warnings = [];
  const list = readList(fileOf(text), {
    format: 'auto',
    onWarning: (message) => warnings.push(message),
  });
  await kf.StaticFilter.fromAsync(list, { key, falsePositiveRate: 1e-9, normalize: ['domain'] });
  expect(warnings.join()).toMatch(/1 of the entries cover a whole top-level domain.*all of com,/);
});
