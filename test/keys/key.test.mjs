import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import { inspect } from 'node:util';
import { expect, it } from 'vitest';
import { key, kf, SECRET, thrown } from '../support/library.mjs';

const { FilterKey, BloomFilter } = kf;
const options = { capacity: 10, falsePositiveRate: 1e-6 };

it('reads one key from bytes, a KeyObject, hex and base64', () => {
  const texts = ['hex', 'base64', 'base64url'].map((encoding) => SECRET.toString(encoding));
  const keys = [
    FilterKey.from(new Uint8Array(SECRET)),
    FilterKey.from(createSecretKey(SECRET)),
    ...[...texts, `\ufeff ${texts[0].toUpperCase()}\r\n`].map((text) => FilterKey.fromString(text)),
  ];
  for (const each of keys) expect([each.id, each.exportSecret()]).toEqual([key.id, SECRET]);
});

it('generates a different key each time', () => {
  const [a, b] = [FilterKey.generate(), FilterKey.generate()];
  expect(a.id).toMatch(/^[0-9a-f]{16}$/);
  expect(a.id).not.toBe(b.id);
  expect(a.exportSecret()).toHaveLength(32);
});

it('shows only its id', () => {
  const options = { showHidden: true, depth: null, getters: true };
  expect([`${key}`, inspect(key, options)]).toEqual(Array(2).fill(`FilterKey(${key.id})`));
  expect(JSON.parse(JSON.stringify(key))).toEqual({ id: key.id });
  expect(structuredClone(key)).toEqual({ id: key.id });
  expect(Reflect.ownKeys(key)).toEqual(['id']);
});

it('copies the bytes that it is given and those it exports', () => {
  const bytes = Buffer.from(SECRET);
  const copy = FilterKey.from(bytes);
  bytes.fill(0);
  copy.exportSecret().fill(0);
  expect(copy.exportSecret()).toEqual(SECRET);
});

it.each([
  ['31 bytes', () => FilterKey.from(Buffer.alloc(31))],
  ['65 bytes', () => FilterKey.from(Buffer.alloc(65))],
  ['a short KeyObject', () => FilterKey.from(createSecretKey(Buffer.alloc(16)))],
  ['a private key', () => FilterKey.from(generateKeyPairSync('ed25519').privateKey)],
  ['a password', () => FilterKey.from('hunter2 hunter2 hunter2 hunter2 hunter2')],
  ['a passphrase', () => FilterKey.fromString('hunter2 correct horse battery staple, once more!')],
  ['24 bytes of hex that are 36 of base64', () => FilterKey.fromString('ab'.repeat(24))],
  ['hex with a digit lost', () => FilterKey.fromString('a'.repeat(63))],
  ['a password as the key option', () => BloomFilter.create({ ...options, key: 'hunter2' })],
  ['a look-alike', () => BloomFilter.create({ ...options, key: { id: key.id } })],
])('refuses %s, saying how to make a key', (_, action) => {
  const error = thrown(action);
  expect(error.code).toBe('ERR_INVALID_KEY');
  expect(error.message).toContain('FilterKey.generate()');
  expect(inspect(error)).not.toContain('hunter2');
});

it('explains a key from an environment variable that is not set', () => {
  expect(thrown(() => FilterKey.fromString(undefined))).toMatchObject({
    name: 'TypeError',
    code: 'ERR_INVALID_ARG_TYPE',
    message: expect.stringMatching(/variable is not set.*keygen/),
  });
});

it('once destroyed makes no filter, and leaves open ones working', () => {
  const doomed = FilterKey.generate();
  const filter = BloomFilter.from(['a'], { ...options, key: doomed });
  doomed.destroy();
  expect(thrown(() => doomed.exportSecret()).code).toBe('ERR_KEY_DESTROYED');
  expect(thrown(() => BloomFilter.create({ ...options, key: doomed })).code).toBe(
    'ERR_KEY_DESTROYED',
  );
  expect(filter.clone().has('a')).toBe(true);
  expect(filter.serialize().length).toBeGreaterThan(filter.byteLength);
});
