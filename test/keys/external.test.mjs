import { createHmac } from 'node:crypto';
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { key, kf, names, ones, SECRET, saltOf, thrown } from '../support/library.mjs';

const { FilterKey, RotatingFilter, ScalableBloomFilter } = kf;

/** Signs rightly until `left` calls have passed, and then as `fault` does. */
function module(fault, secret = SECRET) {
  const state = { left: Infinity, calls: 0 };
  state.key = FilterKey.external((message) => {
    state.calls++;
    return state.left-- > 0 ? createHmac('sha512', secret).update(message).digest() : fault();
  });
  return state;
}

it.each([
  [kf.BloomFilter, { capacity: 99 }],
  [kf.CuckooFilter, { capacity: 99 }],
  [ScalableBloomFilter, { initialCapacity: 5 }],
  [RotatingFilter, { capacity: 30 }],
])('a %o is the same under a key and under its signer', (Filter, sizing) => {
  const external = module().key;
  expect(external.id).toBe(key.id);
  for (const [maker, reader] of [
    [external, key],
    [key, external],
  ]) {
    const filter = Filter.create({ key: maker, falsePositiveRate: 1e-9, ...sizing });
    filter.addMany(names(50));
    expect(ones(Filter.deserialize(filter.serialize(), { key: reader }).hasMany(names(99)))).toBe(
      50,
    );
  }
});

it('is asked once for a table, never for an item or a save, and its results are left alone', () => {
  const results = [];
  const external = FilterKey.external((message) => {
    results.push(createHmac('sha512', SECRET).update(message).digest());
    return results.at(-1);
  });
  const filter = kf.BloomFilter.from(names(99), {
    key: external,
    salt: saltOf(0),
    falsePositiveRate: 0.01,
  });
  expect([filter.has('item-1'), filter.serialize().length > 0, results.length]).toEqual([
    true,
    true,
    2,
  ]);
  expect(results[1]).not.toEqual(Buffer.alloc(64));
});

it('shows only its id, cannot be exported, and can be destroyed', () => {
  const external = module().key;
  const filter = ScalableBloomFilter.create({
    key: external,
    initialCapacity: 1,
    falsePositiveRate: 1e-9,
  });
  expect([inspect(external), thrown(() => external.exportSecret()).code]).toEqual([
    `FilterKey(${key.id})`,
    'ERR_INVALID_KEY',
  ]);
  external.destroy();
  expect(thrown(() => kf.BloomFilter.create({ key: external, bits: 9, hashes: 1 })).code).toBe(
    'ERR_KEY_DESTROYED',
  );
  expect(ones(filter.addMany(names(20)))).toBe(20);
  expect(thrown(() => FilterKey.external('secret')).code).toBe('ERR_INVALID_ARG_TYPE');
});

describe.each([
  [
    'throws',
    () => {
      throw Object.assign(new Error('unplugged'), { code: 'HSM' });
    },
    'HSM',
  ],
  ['returns 32 bytes', () => Buffer.alloc(32, 1), 'ERR_INVALID_KEY'],
  ['returns 65 bytes', () => Buffer.alloc(65, 1), 'ERR_INVALID_KEY'],
  ['fills half its buffer', () => Buffer.alloc(64).fill(1, 0, 32), 'ERR_INVALID_KEY'],
  ['returns text', () => 'ab'.repeat(32), 'ERR_INVALID_KEY'],
  ['is async', () => Promise.reject(new Error('late')), 'ERR_INVALID_KEY'],
])('a signer that %s', (_, fault, code) => {
  const reloaded = (filter, options) =>
    kf.deserializeFilter(filter.serialize(), { key, ...options });

  it('is refused at once', () => {
    expect(thrown(() => FilterKey.external(fault)).code).toBe(code);
  });

  it.each([
    ['growth', ScalableBloomFilter, { initialCapacity: 20 }],
    ['a turn', RotatingFilter, { capacity: 20 }],
  ])(
    'in the middle of %s loses nothing, and the filter saves and then goes on',
    (_, Filter, sizing) => {
      const signer = module(fault);
      const filter = Filter.create({ key: signer.key, falsePositiveRate: 1e-9, ...sizing });
      filter.addMany(names(40, 'old'));
      signer.left = 0;
      const error = thrown(() => filter.addMany(names(999)));
      expect([error.code, thrown(() => filter.add('another')).code]).toEqual([code, code]);
      for (const each of [filter, reloaded(filter)])
        expect(ones(each.hasMany([...names(40, 'old'), ...names(999)]))).toBe(40 + error.processed);
      signer.left = Infinity;
      expect(filter.add('another')).toBe(true);
    },
  );

  it('in a turn by age, or by hand, forgets nothing', () => {
    const [signer, world] = [module(fault), { time: 1 }];
    const clock = () => world.time;
    const filter = RotatingFilter.create({
      key: signer.key,
      capacity: 9,
      falsePositiveRate: 1e-9,
      maxAgeMs: 100,
      clock,
    });
    world.time += 99;
    filter.add('young');
    [signer.left, world.time] = [0, world.time + 1];
    expect([thrown(() => filter.has('young')).code, thrown(() => filter.rotate()).code]).toEqual([
      code,
      code,
    ]);
    signer.left = Infinity;
    expect(filter.add('young')).toBe(false);
  });

  it.each([0, 1])('at call %i of a key change leaves the old key in use', (left) => {
    const signer = module(fault, Buffer.alloc(32, 1));
    const filter = RotatingFilter.create({ key, capacity: 9, falsePositiveRate: 1e-9 });
    filter.add('a');
    signer.left = left;
    expect(thrown(() => filter.rotate({ key: signer.key })).code).toBe(code);
    expect([filter.keyIds, reloaded(filter).has('a')]).toEqual([[key.id], true]);
    signer.left = Infinity;
    filter.rotate({ key: signer.key });
    expect(reloaded(filter, { key: signer.key, previousKeys: [key] }).has('a')).toBe(true);
  });

  it('at any point of a load gives its own error, and does not call the file corrupt', () => {
    const signer = module(fault);
    const filter = ScalableBloomFilter.create({ key, initialCapacity: 2, falsePositiveRate: 1e-9 });
    filter.addMany(names(9));
    reloaded(filter, { key: signer.key });
    const needed = signer.calls - 1;
    expect(needed).toBeGreaterThan(3);
    for (let left = 0; left < needed; left++) {
      signer.left = left;
      expect(thrown(() => reloaded(filter, { key: signer.key })).code).toBe(code);
    }
  });
});

it('refuses a signer that uses the filter that it is signing for', () => {
  const signer = module(() => filter.rotate());
  const filter = RotatingFilter.create({ key: signer.key, capacity: 9, falsePositiveRate: 1e-9 });
  filter.add('a');
  signer.left = 0;
  expect([thrown(() => filter.rotate()).code, filter.has('a')]).toEqual(['ERR_INVALID_KEY', true]);
});

it.each([0, 32, 48])('refuses a signer whose buffer goes stale from byte %i on', (fresh) => {
  const [buffer, options] = [Buffer.alloc(64), { bits: 99, hashes: 1 }];
  let written = 64;
  const key = kf.FilterKey.external((message) => {
    createHmac('sha512', SECRET).update(message).digest().copy(buffer, 0, 0, written);
    return buffer;
  });
  const saved = kf.BloomFilter.from(['a'], { ...options, key }).serialize();
  written = fresh;
  expect(thrown(() => kf.BloomFilter.create({ ...options, key })).code).toBe('ERR_INVALID_KEY');
  written = 64;
  expect(kf.deserializeFilter(saved, { key }).has('a')).toBe(true);
});
