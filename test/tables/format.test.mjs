import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { field, fixChecksum, HEADER, materialOf, resign } from '../support/format.mjs';
import { ENGINES, key, kf, names, ones, SECRET, thrown, VARIANTS } from '../support/library.mjs';

const { BloomFilter, CuckooFilter, deserializeFilter, readHeader } = kf;
const put = (at, value) => (bytes) => bytes.writeBigUInt64LE(BigInt(value), at);
const poke = (at, value) => (bytes) => bytes.fill(value, at, at + 1);

describe.each(VARIANTS)('a saved $name', ({ Filter, make, engine }) => {
  const filter = make({ capacity: 20, normalize: ['trim'], maxItemBytes: 99 });
  filter.addMany(names(15));
  const saved = Buffer.from(filter.serialize());
  const codeOf = (bytes) => thrown(() => Filter.deserialize(bytes, { key, engine })).code;

  it.each(ENGINES)('opens whole on %s, and goes on as the original would', (other) => {
    const [loaded, twin] = [Filter.deserialize(saved, { key, engine: other }), filter.clone()];
    expect(loaded.engine).toBe(other);
    for (const each of [loaded, twin]) thrown(() => each.addMany(names(900)));
    expect(loaded.serialize()).toEqual(twin.serialize());
    expect(loaded.falsePositiveRate).toBe(twin.falsePositiveRate);
  });

  it('is laid out as documented, with 216 bytes over the table', () => {
    expect(resign(saved, () => {})).toEqual(saved);
    expect(saved.subarray(HEADER, -32)).toEqual(Buffer.from(filter.reveal()));
    expect(saved.length - filter.byteLength).toBe(216);
  });

  it('holds no key material', () => {
    const secrets = Buffer.concat([SECRET, materialOf(saved)]);
    for (let at = 0; at < secrets.length; at += 8)
      expect(saved.includes(secrets.subarray(at, at + 8))).toBe(false);
  });

  it('can be transferred', () => {
    const bytes = filter.serialize();
    const moved = structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
    expect([bytes.length, moved.byteLength]).toEqual([0, saved.length]);
    expect(deserializeFilter(moved, { key })).toBeInstanceOf(Filter);
  });

  it('shows its header without the key', () => {
    expect(readHeader(saved.subarray(0, HEADER))).toEqual({
      ...{
        version: 1,
        kind: filter.params.kind,
        keyId: key.id,
        salt: filter.salt,
        params: filter.params,
      },
      ...{ capacity: 20, falsePositiveRate: 1e-6, maxItemBytes: 99, normalize: ['trim'] },
      ...{ frozen: false, count: 15, operations: 15 },
    });
  });

  it('names both ids for a wrong key', () => {
    const other = kf.FilterKey.generate();
    const error = thrown(() => Filter.deserialize(saved, { key: other }));
    expect(error).toMatchObject({
      code: 'ERR_WRONG_KEY',
      expectedKeyId: key.id,
      actualKeyId: other.id,
    });
    expect(error.message).toMatch(new RegExp(`${key.id}.*${other.id}`));
  });

  it('is refused by the other class, and past maxBytes', () => {
    const Other = Filter === BloomFilter ? CuckooFilter : BloomFilter;
    expect(thrown(() => Other.deserialize(saved, { key })).code).toBe('ERR_INCOMPATIBLE_FILTER');
    expect(thrown(() => Filter.deserialize(saved, { key, maxBytes: 10 })).code).toBe(
      'ERR_TABLE_TOO_LARGE',
    );
  });

  it('is refused with any one bit flipped', () => {
    for (let bit = 0; bit < 8 * saved.length; bit++) {
      const bytes = Buffer.from(saved);
      bytes[bit >> 3] ^= 1 << (bit & 7);
      const isNewer = bytes.readUInt16LE(8) > 3;
      expect(codeOf(bytes)).toBe(isNewer ? 'ERR_UNSUPPORTED_VERSION' : 'ERR_CORRUPT_FILTER');
    }
  });

  it('is refused when cut anywhere, or followed by a byte', () => {
    for (let end = 0; end < saved.length; end++)
      expect(codeOf(saved.subarray(0, end))).toBe('ERR_CORRUPT_FILTER');
    expect(codeOf(Buffer.concat([saved, Buffer.of(0)]))).toBe('ERR_CORRUPT_FILTER');
  });

  it('allocates nothing for a forged header', async () => {
    const forged = Buffer.from(saved);
    put(field(2), 2 ** 37)(forged);
    const stream = (async function* () {
      yield fixChecksum(forged);
    })();
    await expect(Filter.fromStream(stream, { key, maxBytes: 1000 })).rejects.toThrow(
      'header was altered',
    );
  });

  const kindSpecific =
    Filter === BloomFilter
      ? {
          'one bit': put(field(2), 1),
          '129 hashes': put(field(3), 129),
          'no maxSetBits': put(field(4), 0),
          'maxSetBits below the table': put(field(4), 60),
          'maxSetBits past the size': put(field(4), 1e6),
          'bits but no count': put(64, 0),
        }
      : {
          'no buckets': put(field(2), 0),
          '3 slots': put(field(3), 3),
          '65-bit tags': put(field(4), 65),
          'no kicks': put(field(5), 0),
          'more items than slots': put(64, 1e6),
          'an overlong stash': poke(saved.length - 33, 1),
        };
  it.each(
    Object.entries({
      'version 0': poke(8, 0),
      'an unknown kind': poke(10, 9),
      'an unknown flag': poke(11, 16),
      'maxItemBytes 0': poke(12, 0),
      'maxItemBytes too large': poke(15, 2),
      'rate NaN': (bytes) => bytes.writeDoubleLE(Number.NaN, 40),
      'rate 1': (bytes) => bytes.writeDoubleLE(1, 40),
      'a rate but no capacity': put(48, 0),
      'an unsafe counter': put(72, 2n ** 53n),
      'more stored than offered': put(field(1), 5),
      'a table larger than the file': put(field(2), 2 ** 37),
      'a reserved field set': put(field(7), 1),
      ...kindSpecific,
    }),
  )('is refused though authentic, with %s', (_, edit) => {
    expect(codeOf(resign(saved, edit))).toBe('ERR_CORRUPT_FILTER');
  });

  it('under fuzzing is refused with a code, or opens as exactly what the bytes say', () => {
    const change = fc.tuple(
      fc.oneof(fc.nat(150), fc.nat(saved.length - 1)),
      fc.oneof(fc.nat(3), fc.nat(255)),
    );
    const property = fc.property(
      fc.array(change, { minLength: 1, maxLength: 4 }),
      fc.boolean(),
      (changes, signed) => {
        const edit = (bytes) => changes.map(([at, value]) => poke(at, value)(bytes));
        const bytes = signed ? resign(saved, edit) : edit(Buffer.from(saved))[0];
        let loaded;
        try {
          loaded = deserializeFilter(bytes, { key, engine, maxBytes: 1e6 });
        } catch (error) {
          expect(error.code).toMatch(/^ERR_(CORRUPT_FILTER|UNSUPPORTED_VERSION|WRONG_KEY)$/);
          return;
        }
        expect(Buffer.from(loaded.serialize())).toEqual(signed ? bytes : saved);
      },
    );
    fc.assert(property, { seed: 5, numRuns: process.env.CI ? 20_000 : 2000 });
  });
});

describe.each(ENGINES)('on %s', (engine) => {
  it.each([2, 31, 33, 100])('a table of %i bits opens whole', (bits) => {
    const filter = BloomFilter.from(names(9), { key, engine, bits, hashes: 2, frozen: true });
    const loaded = BloomFilter.deserialize(filter.serialize(), { key, engine });
    expect(loaded.guarantee()).toEqual(filter.guarantee());
    expect([loaded.setBits, loaded.isFrozen, ones(loaded.hasMany(names(9)))]).toEqual([
      filter.setBits,
      true,
      9,
    ]);
    const padded = resign(filter.serialize(), (bytes) => bytes.fill(0x80, bytes.length - 33));
    expect(thrown(() => BloomFilter.deserialize(padded, { key, engine })).code).toBe(
      'ERR_CORRUPT_FILTER',
    );
  });
});
