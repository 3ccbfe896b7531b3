import { describe, expect, it } from 'vitest';
import { KERNELS } from '../support/library.mjs';
import { inChild, scriptOf } from '../support/process.mjs';

const MiB = 2 ** 20;

it('creating and dropping 2,500 filters of 1 MB in one synchronous loop stays bounded', () => {
  const { value } = inChild(`
    for (let i = 0; i < 2500; i++) BloomFilter.create({ key, bits: 8e6, hashes: 100 }).add(i);
    return process.resourceUsage().maxRSS * 1024;
  `);
  expect(value).toBeLessThan(700 * MiB);
});

it('streams that are dropped unread do not each keep a copy of the table', () => {
  const { value } = inChild(`
    const filter = BloomFilter.create({ key, bits: 9 * 2 ** 23, hashes: 20 });
    for (let i = 0; i < 100; i++) await new Promise((resolve) => setTimeout(resolve, 1, filter.toStream()));
    filter.addMany(Uint32Array.from(Array(2e5).keys()));
    return process.resourceUsage().maxRSS * 1024;
  `);
  expect(value).toBeLessThan(400 * MiB);
});

it('frees a large filter that was replaced and not closed, in a process that is idle', () => {
  const { value } = inChild(`
    const make = () => BloomFilter.from(Uint32Array.from(Array(2e4).keys()), { key, bits: 2 ** 30, hashes: 9 });
    const pause = () => new Promise((resolve) => setTimeout(resolve, 100));
    globalThis.current = make();
    const one = process.memoryUsage.rss();
    const next = make();
    for (let i = 0; i < 3; i++) await pause();
    current = next;
    for (let i = 0; i < 40 && process.memoryUsage.rss() > one + 2 ** 25; i++) await pause();
    return process.memoryUsage.rss() - one;
  `);
  expect(value).toBeLessThan(32 * MiB);
});

it('gives a table back to the system on close', () => {
  const { value } = inChild(`
    const rss = () => process.memoryUsage.rss();
    const filter = BloomFilter.create({ key, bits: 2 ** 29, hashes: 100 });
    for (let i = 0; i < 2000; i++) filter.add(i);
    const open = rss();
    filter.close();
    return open - rss();
  `);
  expect(value).toBeGreaterThan(60 * MiB);
});

describe.runIf(process.platform === 'linux')('on Linux', () => {
  it.each(['native', 'js'])('a refused allocation on %s is an exception', (engine) => {
    const { value } = inChild(
      `try { BloomFilter.create({ key, engine: '${engine}', bits: 2 ** 43, hashes: 1, maxBytes: 2 ** 50 }); }
       catch (error) { return [error.name, error.code]; }`,
      { ulimit: '-v 64000000' },
    );
    expect(value).toEqual(['RangeError', 'ERR_MEMORY_ALLOCATION_FAILED']);
  });

  const LOCKED = `const locked = () => Number(/VmLck:\\s*(\\d+)/.exec(require('fs').readFileSync('/proc/self/status'))[1]);`;

  it('gives back all but one slab of locked memory', () => {
    const { value } = inChild(`${LOCKED}
      const filters = Array.from({ length: 300 }, () => BloomFilter.create({ key, bits: 9, hashes: 1 }));
      const open = locked();
      for (const step of [7, 3, 1]) for (let i = 0; i < 300; i += step) filters[i].close();
      return [open, locked()];
    `);
    expect(value).toEqual([15 * 16, 16]);
  });

  it('keeps no locked memory from workers that alone loaded the addon', () => {
    const work = scriptOf(
      `globalThis.kept = BloomFilter.create({ key, bits: 9, hashes: 1 }); kept.clone().close();`,
    );
    const { value } = inChild(`${LOCKED}
      const { Worker } = require('worker_threads');
      for (let i = 0; i < 3; i++) await require('events').once(new Worker(${JSON.stringify(work)}, { eval: true }), 'exit');
      return locked();
    `);
    expect(value).toBe(0);
  });

  it("gives back a rotating filter's large tables as it turns, without the event loop's help", () => {
    const { value } = inChild(`
      const filter = kf.RotatingFilter.create({ key, capacity: 3e6, falsePositiveRate: 1e-12 });
      const items = Uint32Array.from(Array(2000).keys());
      const turn = () => { filter.addMany(items); filter.rotate(); return process.memoryUsage.rss(); };
      const sizes = Array.from({ length: 20 }, turn);
      return (Math.min(...sizes.slice(-5)) - sizes[1]) / filter.byteLength;
    `);
    expect(value).toBeLessThan(2);
  });

  // The child reads its own memory, looking for K1 and K2, which are also the first round keys.
  const SCANNER = `
    const fs = require('fs');
    const options = { key, salt: Buffer.alloc(16), bits: 100, hashes: 3 };
    const material = require('crypto').createHmac('sha512', key.exportSecret())
      .update('keyed-filters/1 bloom 100 3\\0').update(options.salt).digest();
    const memory = fs.openSync('/proc/self/mem');
    const mappings = (isWanted) =>
      fs.readFileSync('/proc/self/smaps', 'utf8').split(/\\n(?=[0-9a-f]+-)/).filter(isWanted).map((map) => {
        const [from, to] = map.match(/^(\\w+)-(\\w+)/).slice(1).map((at) => BigInt('0x' + at));
        const bytes = Buffer.alloc(Number(to - from));
        return () => fs.readSync(memory, bytes, 0, bytes.length, from) && bytes;
      });
    const holdSubkey = (readers) => readers.map((read) => read())
      .some((bytes) => [0, 16].some((at) => bytes.includes(material.subarray(at, at + 16))));
    const guarded = (map) => /VmFlags:.* lo /.test(map) && /VmFlags:.* dd /.test(map);`;

  it.each(['close', 'collection'])('subkeys are locked, undumped, and wiped on %s', (how) => {
    const { value } = inChild(
      `${SCANNER}
       const filters = [];
       (() => filters.push(BloomFilter.create(options)))();
       const before = holdSubkey(mappings(guarded));
       if (${how === 'close'}) filters[0].close(); else filters.length = 0;
       for (let i = 0; i < 3; i++) { gc(); await new Promise(setImmediate); }
       return [before, holdSubkey(mappings(guarded)), filters.length];`,
      { flags: ['--expose-gc'] },
    );
    expect(value.slice(0, 2)).toEqual([true, false]);
  });

  it.each(KERNELS.slice(0, -1))('the %s kernel leaves no round key on the stack', (kernel) => {
    const { value } = inChild(
      `${SCANNER}
       const filter = BloomFilter.create(options);
       const ragged = Array.from({ length: 999 }, (_, i) => 'x'.repeat(i % 70));
       const batches = [ragged, { data: Buffer.alloc(36_000), width: 36 }];
       // Once beforehand: the dynamic linker saves registers as it binds each function.
       for (const batch of batches) BloomFilter.create({ ...options, salt: undefined }).addMany(batch);
       const stack = mappings((map) => map.includes('[stack]'));
       return [stack.length, ...batches.map((batch) => filter.addMany(batch) && holdSubkey(stack))];`,
      { env: { KEYED_FILTERS_KERNEL: kernel } },
    );
    expect(value).toEqual([1, false, false]);
  });

  it.each(KERNELS.slice(0, -1))("the %s kernel leaves none there from layers' lanes", (kernel) => {
    const { value } = inChild(
      `${SCANNER}
       require('crypto').randomBytes = () => options.salt;
       const filter = kf.RotatingFilter.create({ key, capacity: 9, falsePositiveRate: 0.1, generations: 12 });
       const { bits, hashes } = kf.readHeader(filter.serialize().subarray(232)).params;
       material.set(require('crypto').createHmac('sha512', key.exportSecret())
         .update('keyed-filters/1 bloom ' + bits + ' ' + hashes + '\\0').update(options.salt).digest());
       const stack = mappings((map) => map.includes('[stack]'));
       const leaks = Array.from({ length: 12 }, () => {
         filter.add('x'.repeat(40));
         return [holdSubkey(stack), filter.rotate()][0];
       });
       return [holdSubkey(mappings(guarded)), leaks.slice(1).includes(true)];`,
      { env: { KEYED_FILTERS_KERNEL: kernel } },
    );
    expect(value).toEqual([true, false]);
  });
});
