// Files as downloaders and packers leave them.
import fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { rejected, require } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';

const { readList } = require('keyed-filters/lists');
const itemsOf = (input, options) => Readable.from(readList(input, options)).toArray();
const cutAt = (bytes, at) => Readable.from([bytes.subarray(0, at), bytes.subarray(at)]);

it('reads every gzip member, with zeros between and after them, wherever a chunk ends', async () => {
  const zeros = Buffer.alloc(9);
  const bytes = Buffer.concat([
    gzipSync('one\n'),
    zeros,
    gzipSync('two\n'),
    gzipSync('three\n'),
    zeros,
  ]);
  for (let at = 0; at <= bytes.length; at++)
    expect(await itemsOf(cutAt(bytes, at))).toEqual(['one', 'two', 'three']);
});

it.each([
  ['other bytes', Buffer.from('two\n')],
  ['a member that was cut', gzipSync('two\n').subarray(0, -3)],
])('refuses %s after the zeros', async (_, rest) => {
  const bytes = Buffer.concat([gzipSync('one\n'), Buffer.alloc(600_000), rest]);
  expect((await rejected(itemsOf(cutAt(bytes, 5)))).message).toContain('gzip data is damaged');
});

it.each(['pwned', 'auto'])(
  "passes over the Pwned Passwords downloader's index, as %s",
  async (format) => {
    const folder = temporaryFolder();
    fs.writeFileSync(join(folder, '00000.txt'), `${'A'.repeat(35)}:12\r\n`);
    for (const name of ['sha1.index', 'ntlm.index'])
      fs.writeFileSync(join(folder, name), '00000\t"0x8DC"\n');
    expect(await itemsOf(folder, { format })).toEqual([
      Buffer.from(`00000${'A'.repeat(35)}`, 'hex'),
    ]);
  },
);

it.each(['', '9, "quoted"\n'])(
  'drops only spaces before a CSV cell, beside the row %j',
  async (quoted) => {
    const text = `id, name\n1, \ttab\n2, \u00a0fixed\n3,   spaces\n${quoted}`;
    const items = await itemsOf(cutAt(Buffer.from(text), 0), { column: 'name', onWarning() {} });
    expect(items).toEqual(['\ttab', '\u00a0fixed', 'spaces', ...(quoted ? ['quoted'] : [])]);
  },
);
