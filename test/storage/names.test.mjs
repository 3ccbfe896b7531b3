// No file may stand in for another.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { fixChecksum, HEADER, MAGIC } from '../support/format.mjs';
import { key, kf, names, rejected, root, thrown } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';

const name = 'signup-blocklist ü';
const codeOf = (bytes, options) =>
  thrown(() => kf.deserializeFilter(bytes, { key, ...options })).code;
const partsOf = (bytes) => {
  const parts = [];
  for (let at = bytes.indexOf(MAGIC, 1); at > 0; at = bytes.indexOf(MAGIC, at + 1)) {
    const { params } = kf.readHeader(bytes.subarray(at));
    parts.push(Buffer.from(bytes.subarray(at, at + HEADER + Math.ceil(params.bits / 8) + 32)));
  }
  return parts;
};

describe.each([
  [kf.BloomFilter, { capacity: 30 }],
  [kf.CuckooFilter, { capacity: 30 }],
  [kf.ScalableBloomFilter, { initialCapacity: 4 }],
  [kf.RotatingFilter, { capacity: 15 }],
])('a named %o', (Filter, sizing) => {
  function make(options) {
    const filter = Filter.create({ key, falsePositiveRate: 1e-6, ...sizing, ...options });
    filter.addMany(names(20));
    return filter;
  }
  const saved = Buffer.from(make({ name }).serialize());

  it('opens under its name or none, by every way, and keeps it', async () => {
    const path = join(temporaryFolder(), 'f.kf');
    await make({ name }).save(path);
    const copies = [
      Filter.deserialize(saved, { key }),
      await Filter.load(path, { key, name }),
      await kf.loadFilter(path, { key, name }),
      await kf.filterFromStream(make({ name }).toStream(), { key, name }),
    ];
    for (const copy of copies) {
      expect([copy.name, copy.has('item-19'), kf.readHeader(copy.serialize()).name]).toEqual([
        name,
        true,
        name,
      ]);
    }
    expect(await kf.loadHeader(path)).toMatchObject({ name, version: 2 });
    expect((await rejected(Filter.load(path, { key, name: 'other' }))).code).toBe(
      'ERR_INCOMPATIBLE_FILTER',
    );
  });

  it('cannot be replaced by a filter with another name or none', () => {
    for (const other of [undefined, 'signup-blocklist', `${name} `, name.normalize('NFD')]) {
      expect(codeOf(make({ name: other }).serialize(), { name })).toBe('ERR_INCOMPATIBLE_FILTER');
    }
  });

  it('cannot be renamed, or stripped of its name, without the key', () => {
    const end = HEADER + 1 + Buffer.byteLength(name);
    const renamed = Buffer.concat([
      saved.subarray(0, HEADER),
      Buffer.from('\x01x'),
      saved.subarray(end),
    ]);
    expect([kf.readHeader(renamed).name, codeOf(renamed, { name: 'x' })]).toEqual([
      'x',
      'ERR_CORRUPT_FILTER',
    ]);
    for (const version of [1, 2]) {
      const bare = Buffer.concat([saved.subarray(0, HEADER), saved.subarray(end)]);
      bare[8] = version;
      bare[11] = 0;
      expect(codeOf(fixChecksum(bare))).toBe('ERR_CORRUPT_FILTER');
    }
    for (let at = HEADER; at < end; at++) {
      expect(codeOf(Buffer.from(saved).fill(saved[at] ^ 1, at, at + 1), { name })).toBe(
        'ERR_CORRUPT_FILTER',
      );
    }
  });

  it('takes up to 255 bytes of text', () => {
    expect(
      Filter.deserialize(make({ name: 'é'.repeat(127) + 1 }).serialize(), { key }).name,
    ).toHaveLength(128);
    for (const bad of ['', 'é'.repeat(128), '\ud800', 5, null]) {
      expect(thrown(() => make({ name: bad })).code).toMatch(/^ERR_INVALID_ARG/);
      expect(codeOf(saved, { name: bad })).toMatch(/^ERR_INVALID_ARG/);
    }
  });
});

it('a name goes with from, clones and shared filters', () => {
  const filter = kf.BloomFilter.from(['a'], { key, name, falsePositiveRate: 0.1 });
  expect([filter.clone().name, kf.BloomFilter.attach(filter.share()).name]).toEqual([name, name]);
  filter.close();
});

describe.each(['scalable', 'rotating'])('a layer cut out of a %s file', (kind) => {
  const previousKeys = [kf.FilterKey.from(Buffer.alloc(32, 1))];
  const old = readFileSync(join(root, `test/fixtures/v1/${kind}.kf`));
  const again = Buffer.from(kf.deserializeFilter(old, { key, previousKeys }).serialize());

  it('of version 2 does not open, however its header is dressed', () => {
    const parts = partsOf(again).filter((part) => kf.readHeader(part).keyId === key.id);
    expect(parts.length).toBeGreaterThan(0);
    for (const part of parts) {
      expect(thrown(() => kf.BloomFilter.deserialize(part, { key })).message).toContain(
        'one layer',
      );
      for (const version of [1, 2]) {
        part[8] = version;
        part[11] &= 0x7f;
        expect(codeOf(fixChecksum(part))).toBe('ERR_CORRUPT_FILTER');
      }
    }
  });

  it('of version 1 still opens, but not under a name', () => {
    const part = partsOf(old).at(-1);
    expect(kf.deserializeFilter(part, { key })).toBeInstanceOf(kf.BloomFilter);
    expect(codeOf(part, { name })).toBe('ERR_INCOMPATIBLE_FILTER');
  });
});
