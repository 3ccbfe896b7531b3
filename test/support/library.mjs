import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const require = createRequire(join(root, 'package.json'));

export const kf = require('keyed-filters');
export const internal = require('./dist/internal.js');

export const KERNELS = kf.engineInfo().kernels;
export const ENGINES = ['native', 'js'];
export const SECRET = Buffer.from(Array.from({ length: 32 }, (_, i) => i));
export const key = kf.FilterKey.from(SECRET);

/** A second copy of the package with one kernel forced, as a user would force it. */
export function withKernel(kernel) {
  const inDist = () => Object.keys(require.cache).filter((id) => id.startsWith(join(root, 'dist')));
  const loaded = inDist().map((id) => [id, require.cache[id]]);
  const before = process.env.KEYED_FILTERS_KERNEL;
  try {
    for (const id of inDist()) delete require.cache[id];
    process.env.KEYED_FILTERS_KERNEL = kernel;
    const copy = require('./dist/index.js');
    if (copy.engineInfo().kernel !== kernel) throw new Error(`${kernel} was not selected`);
    const engine = require('./dist/internal.js').selectEngine();
    return { ...copy, engine, key: copy.FilterKey.from(SECRET) };
  } finally {
    process.env.KEYED_FILTERS_KERNEL = before ?? '';
    for (const [id, module] of loaded) require.cache[id] = module;
  }
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Salts are fixed so that statistical tests give the same result on every run. */
export const saltOf = (seed) => createHash('md5').update(`${seed}`).digest();

export const names = (count, prefix = 'item', from = 0) =>
  Array.from({ length: count }, (_, i) => `${prefix}-${from + i}`);

/** `count` distinct 8-byte items, packed. Different series share no item. */
export function numbered(count, series = 0) {
  const words = new Uint32Array(2 * count).fill(series);
  for (let i = 0; i < count; i++) words[2 * i] = i;
  return { data: new Uint8Array(words.buffer), width: 8 };
}

export function pack(items) {
  const buffers = items.map((item) => Buffer.from(item));
  const offsets = new Uint32Array(items.length + 1);
  for (const [i, bytes] of buffers.entries()) offsets[i + 1] = offsets[i] + bytes.length;
  return { data: new Uint8Array(Buffer.concat(buffers)), offsets };
}

export function ones(results) {
  let sum = 0;
  for (let i = 0; i < results.length; i++) sum += results[i];
  return sum;
}

export function thrown(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Expected an error, and none was thrown');
}

export const rejected = (promise) =>
  promise.then(
    () => Promise.reject(new Error('Expected a rejection')),
    (error) => error,
  );

export const detach = (view) => structuredClone(view.buffer, { transfer: [view.buffer] });

/** Every kind on every engine, for describe.each. `make` has a fixed key and salt. */
export const VARIANTS = ENGINES.flatMap((engine) =>
  [kf.BloomFilter, kf.CuckooFilter].map((Filter) => ({
    name: `${Filter.name} on ${engine}`,
    engine,
    Filter,
    base: { key, engine, salt: saltOf(0) },
    make: (options) =>
      Filter.create({
        ...{ key, engine, salt: saltOf(0), capacity: 1000, falsePositiveRate: 1e-6 },
        ...options,
      }),
  })),
);

/** What `add` returns, or 'refused'. */
export function tryToAdd(filter, item) {
  try {
    return filter.add(item);
  } catch (error) {
    if (error.code !== 'ERR_FILTER_FULL') throw error;
    return 'refused';
  }
}

/** The steps of a deletable table's known answers. Returns the answers. */
export const playSteps = (steps, add, remove) =>
  Array.from({ length: steps }, (_, i) =>
    i % 4 === 3 ? remove(`item-${i >> 1}`) : add(`item-${i % 700}`),
  )
    .map((answer) => (answer === 'refused' ? 'r' : Number(answer)))
    .join('');

/** Whether to run the tests that have a quick form and a long one at full length, as CI does. */
export const IS_LONG = Boolean(process.env.KEYED_FILTERS_TEST_LONG);
