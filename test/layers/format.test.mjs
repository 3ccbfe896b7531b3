import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { field, HEADER, materialOf } from '../support/format.mjs';
import { key, kf, names, root, thrown } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';

describe.each([
  ['scalable', kf.ScalableBloomFilter, { initialCapacity: 3 }, 0, HEADER],
  ['rotating', kf.RotatingFilter, { capacity: 10, generations: 3, maxAgeMs: 1e9 }, 16, HEADER + 32],
])('a saved %s filter', (kind, Filter, sizing, recordBytes, start) => {
  const filter = Filter.create({ key, falsePositiveRate: 1e-9, ...sizing });
  filter.addMany(names(25));
  const saved = Buffer.from(filter.serialize());
  const codeOf = (...pieces) =>
    thrown(() => Filter.deserialize(Buffer.concat(pieces), { key })).code;

  function layersOf(bytes) {
    const layers = [];
    for (let at = start; at < bytes.length - 32; at += layers.at(-1).length) {
      const { params } = kf.readHeader(bytes.subarray(at + recordBytes));
      layers.push(bytes.subarray(at, at + recordBytes + 216 + Math.ceil(params.bits / 8)));
    }
    return layers;
  }

  it('opens whole from bytes, a file and a stream', async () => {
    const path = join(temporaryFolder(), 'filter.kf');
    await filter.save(path);
    const copies = [
      Filter.deserialize(saved, { key, engine: 'js' }),
      await Filter.load(path, { key }),
      await kf.loadFilter(path, { key }),
      await Filter.fromStream(filter.toStream(), { key }),
    ];
    for (const copy of copies) {
      expect([copy.constructor, Buffer.from(copy.serialize()), copy.guarantee()]).toEqual([
        Filter,
        saved,
        filter.guarantee(),
      ]);
    }
    expect(kf.readHeader(saved)).toMatchObject({ kind, count: 25 });
    expect(thrown(() => kf.BloomFilter.deserialize(saved, { key })).code).toBe(
      'ERR_INCOMPATIBLE_FILTER',
    );
    expect(thrown(() => Filter.deserialize(saved, { key: kf.FilterKey.generate() })).code).toBe(
      'ERR_WRONG_KEY',
    );
  });

  it('is refused with any byte changed, cut or added', () => {
    for (let at = 0; at < saved.length; at++) {
      const changed = Buffer.of(saved[at] ^ 0x10);
      expect(codeOf(saved.subarray(0, at), changed, saved.subarray(at + 1))).toMatch(
        /CORRUPT_FILTER|UNSUPPORTED_VERSION/,
      );
      expect(codeOf(saved.subarray(0, at))).toBe('ERR_CORRUPT_FILTER');
    }
    expect(codeOf(saved, Buffer.of(0))).toBe('ERR_CORRUPT_FILTER');
  });

  it('is refused with a layer dropped, moved, doubled or rolled back', () => {
    const later = Filter.deserialize(saved, { key });
    later.add('one more');
    const bytes = Buffer.from(later.serialize());
    const [head, tag, layers] = [bytes.subarray(0, start), bytes.subarray(-32), layersOf(bytes)];
    expect(Buffer.concat([head, ...layers, tag])).toEqual(bytes);
    const rolledBack = layers.with(-1, layersOf(saved).at(-1));
    for (const edited of [
      layers.slice(1),
      layers.toReversed(),
      layers.with(0, layers[1]),
      rolledBack,
    ]) {
      expect(codeOf(head, ...edited, tag)).toBe('ERR_CORRUPT_FILTER');
    }
  });
});

it('binds each layer to its parent, as docs/internals/format.md says', () => {
  const bytes = readFileSync(join(root, 'test/fixtures/v2/scalable.kf'));
  const hmac = (secret, ...pieces) =>
    createHmac('sha256', secret).update(Buffer.concat(pieces)).digest();
  const authKey = materialOf(bytes).subarray(32);
  const head = bytes.subarray(0, HEADER + 1 + bytes[HEADER]);
  const headerTag = head.subarray(152, HEADER);
  expect(hmac(authKey, head.subarray(0, 152), head.subarray(HEADER))).toEqual(headerTag);
  const tags = [];
  for (let at = head.length; at < bytes.length - 32; ) {
    const layer = bytes.subarray(at);
    const end = HEADER + Math.ceil(Number(layer.readBigUInt64LE(field(2))) / 8);
    const index = Buffer.from(BigUint64Array.of(BigInt(tags.length)).buffer);
    const bound = hmac(
      materialOf(layer).subarray(32),
      Buffer.from('keyed-filters/2 layer\0'),
      headerTag,
      index,
    );
    expect([layer[8], layer[11], layer.subarray(152, HEADER)]).toEqual([
      2,
      128,
      hmac(bound, layer.subarray(0, 152)),
    ]);
    tags.push(hmac(bound, layer.subarray(0, end)));
    expect(layer.subarray(end, end + 32)).toEqual(tags.at(-1));
    at += end + 32;
  }
  expect([tags.length, bytes.subarray(-32)]).toEqual([3, hmac(authKey, head, ...tags)]);
});
