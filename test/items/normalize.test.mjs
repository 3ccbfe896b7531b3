import { domainToASCII } from 'node:url';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { resign } from '../support/format.mjs';
import { ENGINES, key, kf, saltOf, thrown } from '../support/library.mjs';

const RAW = { key, salt: saltOf(0), bits: 4096, hashes: 8 };
const tableOf = (items, options) =>
  Buffer.from(kf.BloomFilter.from(items, { ...RAW, ...options }).reveal());

describe.each(ENGINES)('on %s', (engine) => {
  it.each([
    ['domain', 'Ads.EXAMPLE.', 'ads.example'],
    ['domain', 'BÜCHER.example', 'xn--bcher-kva.example'],
    ['domain', 'bu\u0308cher。example。', 'xn--bcher-kva.example'],
    ['domain', 'XN--BCHER-KVA.example', 'xn--bcher-kva.example'],
    ['domain', `e${'\u00ad'.repeat(2000)}vil.example`, 'evil.example'],
    ['domain', '_dmarc.Example', '_dmarc.example'],
    ['domain', '0x7F.1', '0x7f.1'],
    ['domain', '１２７.１', '127.1'],
    ['domain', 'Ü.example/Path', 'ü.example/path'],
    ['domain', 'Ü%2Eexample', 'ü%2eexample'],
    ['domain', 'User@Example.', 'user@example.'],
    ['domain', 'A..', 'a..'],
    ['domain', '.', '.'],
    ['domain', 'Ü'.repeat(1025), 'ü'.repeat(1025)],
    ['hex', '00fF', Buffer.of(0, 255)],
    ['hex', 42, Buffer.of(0x42)],
    ['hex', 'abc', 'abc'],
    ['hex', '0xAB', '0xAB'],
    ['hex', 'AB ', 'AB '],
    ['hex', 'AB\n', 'AB\n'],
    ['hex', Buffer.from('AB'), 'AB'],
    ['trim hex', ' AB ', Buffer.of(0xab)],
    ['lowercase domain', 'ΟΔΟΣ', domainToASCII('οδοσ')],
  ])('%s: case %# has the documented bytes, singly and in a batch', (steps, item, bytes) => {
    const normalize = steps.split(' ');
    const expected = tableOf([Buffer.from(bytes)]);
    expect(tableOf([item], { engine, normalize })).toEqual(expected);
    expect(tableOf(Array(20).fill(item), { engine, normalize })).toEqual(expected);
  });
});

it('finds a domain by what Node.js makes of it, by its NFD, and with a final dot', () => {
  const unit = fc.constantFrom(...'aZ9-ßẞΣςİıüÅﬁ東́Ⴀ', '\u200d', '\u00ad');
  const label = fc.string({ unit, minLength: 1, maxLength: 5 });
  let valid = 0;
  const property = fc.property(fc.array(label, { minLength: 1, maxLength: 3 }), (labels) => {
    const name = `${labels.join('.')}.example`;
    const ascii = domainToASCII(name);
    if (!/^([^.]+\.)+example$/.test(ascii)) return;
    valid++;
    const filter = kf.BloomFilter.from([name], { ...RAW, normalize: ['domain'] });
    expect([
      ...filter.hasMany([ascii, ascii.toUpperCase(), `${name}.`, name.normalize('NFD')]),
    ]).toEqual([1, 1, 1, 1]);
  });
  fc.assert(property, { seed: 9, numRuns: 1000 });
  expect(valid).toBeGreaterThan(200);
});

describe.each(['hex', 'domain'])('%s', (step) => {
  const make = (normalize) => kf.BloomFilter.from(['AB'], { ...RAW, normalize });

  it('is saved, in a version that an earlier release refuses instead of misreading', () => {
    const saved = make([step]).serialize();
    expect(kf.readHeader(saved.subarray(0, 184))).toMatchObject({ version: 2, normalize: [step] });
    expect(kf.deserializeFilter(saved, { key }).has('ab')).toBe(true);
    const asVersion1 = resign(saved, (bytes) => bytes.writeUInt16LE(1, 8));
    expect(thrown(() => kf.deserializeFilter(asVersion1, { key })).code).toBe('ERR_CORRUPT_FILTER');
  });

  it('does not merge with a filter that lacks it', () => {
    expect(thrown(() => make([]).merge(make([step]))).code).toBe('ERR_INCOMPATIBLE_FILTER');
    expect(thrown(() => make([step]).merge(make([]))).code).toBe('ERR_INCOMPATIBLE_FILTER');
  });
});
