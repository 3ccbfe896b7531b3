import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { KERNELS, kf, root } from '../support/library.mjs';
import { inChild, temporaryFolder } from '../support/process.mjs';

it('gives the same classes to require and import', () => {
  const { value } = inChild(`
    const imported = await import('keyed-filters');
    const { plan } = await import('keyed-filters/bounds');
    return [plan === kf.bounds.plan, ...Object.keys(kf).map((name) => imported[name] === kf[name])];
  `);
  expect(value).toEqual(Array(Object.keys(kf).length + 1).fill(true));
});

it.each(KERNELS)('runs on %s when told to, without a warning', (kernel) => {
  const { value, stderr } = inChild('return kf.engineInfo()', {
    env: { KEYED_FILTERS_KERNEL: kernel },
  });
  expect(value).toEqual({ engine: kernel === 'js' ? 'js' : 'native', kernel, kernels: KERNELS });
  expect(stderr).toBe('');
});

it('refuses a kernel that this machine lacks, naming those it has', () => {
  const run = () => inChild('kf.engineInfo()', { env: { KEYED_FILTERS_KERNEL: 'abacus' } });
  expect(run).toThrow(`must be one of ${KERNELS.join(', ')}`);
});

it('without the addon warns once, naming the cause, and serves on js', () => {
  const copy = temporaryFolder();
  for (const name of ['dist', 'package.json']) {
    cpSync(join(root, name), join(copy, name), { recursive: true });
  }
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  const { value, stderr } = inChild(`
    const bare = require(${JSON.stringify(copy)});
    const options = { key: bare.FilterKey.generate(), falsePositiveRate: 0.01 };
    const filters = [1, 2].map(() => bare.BloomFilter.from(['a'], options));
    try { bare.BloomFilter.from([], { ...options, engine: 'native' }); }
    catch (error) { return [filters[1].engine, filters[1].has('a'), error.code]; }
  `);
  expect(value).toEqual(['js', true, 'ERR_ENGINE_UNAVAILABLE']);
  expect(stderr.match(/KEYED_FILTERS_JS_FALLBACK/g)).toHaveLength(1);
  expect(stderr).toMatch(/No native build was found.*npm run install/);
});

it.each(KERNELS.slice(0, -1))('leaves an addon whose %s kernel is wrong, and warns', (kernel) => {
  const { value, stderr } = inChild(`
    const addon = require('node-gyp-build')(${JSON.stringify(root)});
    const { openPrf } = addon;
    addon.openPrf = (owner, rank, material) =>
      openPrf(owner, rank, addon.kernelName(rank) === '${kernel}' ? material.map((byte) => byte ^ 1) : material);
    return kf.engineInfo();
  `);
  expect(value).toEqual({ engine: 'js', kernel: 'js', kernels: ['js'] });
  expect(stderr).toMatch(
    new RegExp(`KEYED_FILTERS_JS_FALLBACK.*${kernel} kernel gave a wrong answer`),
  );
});

const ANSWERS = `
  const answersOf = (library) => {
    const key = library.FilterKey.generate();
    const options = { key, capacity: 9, falsePositiveRate: 1e-12, maxItemBytes: 4, engine: 'native' };
    const [a, b] = [1, 2].map(() => library.BloomFilter.create(options));
    const answers = [a.add('x'), b.has('x'), a.has('x'), a.add('x'), b.add('x')];
    try { a.has('too long'); } catch (error) { return [...answers, error.code]; }
  };`;
const EXPECTED = [true, false, true, false, true, 'ERR_ITEM_TOO_LARGE'];

it('answers rightly from two copies of the facade over one addon, as under Jest', () => {
  const { value } = inChild(`${ANSWERS}
    const before = answersOf(kf);
    for (const id of Object.keys(require.cache)) if (!id.endsWith('.node')) delete require.cache[id];
    const again = require('keyed-filters');
    return [again !== kf, before, answersOf(again), answersOf(kf)];
  `);
  expect(value).toEqual([true, EXPECTED, EXPECTED, EXPECTED]);
});

it('runs natively where there is no SharedArrayBuffer', () => {
  const { value } = inChild(`${ANSWERS}
    delete globalThis.SharedArrayBuffer;
    for (const id of Object.keys(require.cache)) delete require.cache[id];
    return answersOf(require('keyed-filters'));
  `);
  expect(value).toEqual(EXPECTED);
});

it('loads keyed-filters/bounds without the engines', () => {
  const { value } = inChild(`
    for (const id of Object.keys(require.cache)) delete require.cache[id];
    require('keyed-filters/bounds').plan({ kind: 'bloom', capacity: 10, falsePositiveRate: 0.1 });
    return Object.keys(require.cache);
  `);
  expect(value.filter((id) => /lib-arithmetic/.test(id))).toHaveLength(1);
  expect(value.filter((id) => /lib-filters|\.node$/.test(id))).toEqual([]);
});

it('loads a handful of files, and keeps the names of its classes', () => {
  const { value } = inChild('return Object.keys(require.cache)');
  expect(value.length).toBeLessThanOrEqual(4);
  for (const [name, exported] of Object.entries(kf)) {
    if (typeof exported === 'function') expect(exported.name).toBe(name);
  }
});

it('has static calls that work apart from their class', async () => {
  const { from, fromStream } = kf.CuckooFilter;
  const key = kf.FilterKey.generate();
  const loaded = await fromStream(from(['a'], { key, falsePositiveRate: 0.1 }).toStream(), { key });
  expect([loaded.clone().constructor, loaded.has('a')]).toEqual([kf.CuckooFilter, true]);
});
