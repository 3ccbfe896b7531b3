// RedisRotatingFilter's window, rate and stored form, under a clock that the tests set.
import Decimal from 'decimal.js';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { key, names, numbered, ones, rejected, require, SECRET } from '../support/library.mjs';
import { hasRedis, until } from '../support/redis.mjs';
import { useServer, withClock } from '../support/redis-clients.mjs';
import { seedSalts } from '../support/salts.mjs';

const { RedisBloomFilter, RedisRotatingFilter } = require('keyed-filters/redis');
seedSalts();

const AGE = 60_000;
const START = 1_800_000_000_000; // a multiple of AGE
const SIZING = { capacity: 4000, falsePositiveRate: 1e-9, maxAgeMs: AGE };

describe.runIf(hasRedis)('RedisRotatingFilter', () => {
  const redis = useServer();

  async function setup(options) {
    const clock = { now: START };
    const raw = await redis.connect();
    const base = { client: withClock(raw, clock), name: 'test', key };
    const filter = await RedisRotatingFilter.create({ ...base, ...SIZING, ...options });
    const open = async (more) =>
      RedisRotatingFilter.open({
        ...base,
        client: withClock(await redis.connect(), clock),
        ...more,
      });
    return { clock, raw, base, filter, open };
  }

  it('forgets nothing younger than maxAgeMs, and all of twice that age, on any schedule', async () => {
    const { clock, filter, open } = await setup();
    const handles = [filter, await open({ engine: 'js' })];
    const step = fc.record({
      wait: fc.constantFrom(0, 0, 1, AGE / 3, AGE / 2, AGE - 1, AGE, 2 * AGE - 1, 1000 * AGE),
      item: fc.constantFrom('a', 'b', 'c'),
      verb: fc.constantFrom('add', 'has'),
      handle: fc.constantFrom(0, 1),
    });
    const addedAt = new Map();
    const seen = { held: 0, gone: 0 };
    for (const { wait, item, verb, handle } of fc.sample(step, { numRuns: 1200, seed: 1 })) {
      clock.now += wait;
      const age = clock.now - (addedAt.get(item) ?? -Infinity);
      const wasHeld = (await handles[handle][verb](item)) === (verb === 'has');
      if (age <= AGE || age >= 2 * AGE) {
        expect(wasHeld).toBe(age <= AGE);
        seen[wasHeld ? 'held' : 'gone']++;
      }
      if (verb === 'add') addedAt.set(item, clock.now);
    }
    expect(Math.min(seen.held, seen.gone)).toBeGreaterThan(200);
  });

  it('refuses a flood, forgets nothing for it, and recovers by itself', async () => {
    const { clock, filter } = await setup();
    clock.now += AGE - 1;
    await filter.add('victim');
    const lengths = () =>
      redis
        .keys('*:*:*:*')
        .sort()
        .map((name) => redis.cli('memory', 'usage', name));
    const before = lengths();
    for (const series of [0, 1]) {
      const { code, processed } = await rejected(filter.addMany(numbered(20_000, series)));
      expect([code, processed >= SIZING.capacity]).toEqual(['ERR_FILTER_FULL', true]);
      expect(ones(await filter.hasMany(numbered(processed + 500, series)))).toBe(processed);
      expect([(await filter.status()).isFull, await filter.has('victim')]).toEqual([true, true]);
      if (series === 0) clock.now += AGE;
    }
    clock.now += 1e6 * AGE;
    expect(await filter.status()).toMatchObject({ isFull: false, falsePositiveRate: 0 });
    expect(ones(await filter.addMany(numbered(SIZING.capacity)))).toBe(SIZING.capacity);
    expect(lengths()).toEqual(before);
  });

  it('tells exactly one of racing clients that an item is new, across a turn', async () => {
    const { clock, open } = await setup();
    const [a, b, c] = [await open(), await open(), await open()];
    for (let round = 0; round < 5; round++) {
      clock.now = START + (2 * round + 1) * AGE - 1;
      const items = names(1500, `${round}`);
      const racing = [a.addMany(items), Promise.all(items.map((item) => b.add(item)))];
      await c.add(`turn ${round}`);
      clock.now++;
      const results = await Promise.all([...racing, c.addMany(items)]);
      expect(items.filter((_, i) => results[0][i] + results[1][i] + results[2][i] !== 1)).toEqual(
        [],
      );
    }
  });

  it('keeps the order of calls that a turn sends back', async () => {
    const { clock, filter } = await setup({ shards: 1 });
    await Promise.all([filter.add('warm'), filter.has('warm')]);
    clock.now += AGE;
    const first = [filter.has('x'), filter.add('x')];
    await new Promise(setImmediate);
    expect(await Promise.all([...first, filter.has('x'), filter.add('x')])).toEqual([
      false,
      true,
      true,
      false,
    ]);
  });

  it("goes on as if the server's clock had not jumped back", async () => {
    const { clock, filter } = await setup({ shards: 1 });
    await filter.add('before');
    clock.now -= 1000 * AGE;
    expect([await filter.has('before'), await filter.add('after')]).toEqual([true, true]);
    clock.now += AGE;
    expect([...(await filter.hasMany(['before', 'after']))]).toEqual([1, 1]);
    clock.now += AGE;
    expect([...(await filter.hasMany(['before', 'after']))]).toEqual([0, 0]);
  });

  it('ages its items by a jump ahead, and keeps turning after that is corrected', async () => {
    const { clock, filter } = await setup({ shards: 1 });
    await filter.add('before');
    clock.now += 1e5 * AGE;
    expect([await filter.has('before'), await filter.add('during')]).toEqual([false, true]);
    clock.now = START;
    expect([await filter.add('during'), await filter.add('after')]).toEqual([false, true]);
    clock.now += 2 * AGE;
    expect([...(await filter.hasMany(['during', 'after']))]).toEqual([0, 0]);
  });

  it("follows Redis's real clock, whatever the client's says", async () => {
    const base = { client: await redis.connect('node-redis'), name: 'real', key };
    const long = await RedisRotatingFilter.create({ ...base, ...SIZING });
    const short = await RedisRotatingFilter.create({
      ...base,
      ...SIZING,
      name: 'short',
      maxAgeMs: 200,
    });
    await Promise.all([long.add('x'), short.add('x')]);
    const spy = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 1000 * AGE);
    onTestFinished(() => spy.mockRestore());
    await until(async () => !(await short.has('x')));
    expect(await (await RedisRotatingFilter.open(base)).has('x')).toBe(true);
  });

  it.each([
    [0.02, 1],
    [0.02, 4000],
    [0.3, 1000],
  ])(
    'keeps a rate of %f at a capacity of %i with both generations full',
    async (falsePositiveRate, capacity) => {
      const { clock, filter } = await setup({ capacity, falsePositiveRate, shards: 1 });
      for (const series of [0, 1]) {
        clock.now += AGE;
        await rejected(filter.addMany(numbered(3 * capacity + 9, series)));
      }
      const stated = (await filter.status()).falsePositiveRate;
      const measured = ones(await filter.hasMany(numbered(20_000, 2))) / 20_000;
      const noise = 4 * Math.sqrt(stated / 20_000);
      expect(stated).toBeLessThanOrEqual(falsePositiveRate);
      expect(measured).toBeLessThan(stated + noise);
      expect(measured).toBeGreaterThan(stated * (1 - stated) - noise);
    },
  );

  it('draws new false positives in each generation', async () => {
    const { clock, filter } = await setup({ capacity: 1000, falsePositiveRate: 0.3, shards: 1 });
    const found = [];
    for (const _ of [0, 1]) {
      clock.now += 2 * AGE;
      await filter.addMany(numbered(1000));
      found.push(await filter.hasMany(numbered(5000, 1)));
    }
    const both = ones(found[0].map((answer, i) => answer & found[1][i]));
    expect(ones(found[0])).toBeGreaterThan(200);
    expect(both).toBeLessThan(0.25 * ones(found[0]));
  });

  it.each([
    [500, 1e-3],
    [40_000, 1e-9],
    [1e6, 1e-9],
    [1e5, 1e-18],
  ])(
    'gives a bucket a chance of 2^-40 to fill early, at %i and %f',
    async (capacity, falsePositiveRate) => {
      await setup({ capacity, falsePositiveRate });
      const {
        shards,
        buckets,
        slots,
        shardCapacity: n,
      } = JSON.parse(redis.cli('get', 'keyed-filters:test').split('\n')[0]);
      const Exact = Decimal.clone({ precision: 50 });
      const p = new Exact(1).div(buckets);
      let term = p.neg().add(1).pow(n);
      let over = new Exact(1).sub(term);
      for (let k = 1; k <= slots; k++) {
        term = term
          .mul(n - k + 1)
          .div(k)
          .div(buckets - 1);
        over = over.sub(term);
      }
      expect(over.mul(shards * buckets).toNumber()).toBeLessThanOrEqual(2 ** -40);
      expect(
        over
          .add(term)
          .mul(shards * buckets)
          .toNumber(),
      ).toBeGreaterThan(2 ** -40);
    },
  );

  it('loads its buckets as that chance assumes, and refuses an item whose bucket is full', async () => {
    const { raw, filter } = await setup({ capacity: 30_000, shards: 1 });
    await filter.addMany(numbered(29_000));
    const { buckets, slots, tagBytes } = filter.params;
    const [name] = redis.keys('*:0');
    const shard = await raw.getBuffer(name);
    const size = 8 + slots * tagBytes + 1;
    const starts = Array.from(
      { length: buckets },
      (_, i) => 48 + (((START / AGE + 1) % 2) * buckets + i) * size + 8,
    );
    const loads = starts.map((start) => (shard.indexOf(0, start) - start) / tagBytes);
    const mean = 29_000 / buckets;
    const chiSquared = loads.reduce((sum, load) => sum + (load - mean) ** 2 / mean, 0);
    expect(Math.abs(chiSquared - buckets)).toBeLessThan(4 * Math.sqrt(2 * buckets));

    for (const start of starts) shard.fill(1, shard.indexOf(0, start), start + slots * tagBytes);
    await raw.set(name, shard);
    expect((await rejected(filter.add('one more'))).code).toBe('ERR_FILTER_FULL');
    expect((await raw.getBuffer(name)).equals(shard)).toBe(true);
  });

  it.each([
    ['deleted', (raw, name) => raw.del(name)],
    ['cut short', async (raw, name) => raw.set(name, await raw.getrangeBuffer(name, 0, 99))],
  ])('reports a shard that was %s, never "absent"', async (_, damage) => {
    const { raw, base, filter } = await setup({ shards: 1 });
    await filter.add('x');
    await damage(raw, redis.keys('*:0')[0]);
    const errors = await Promise.all(
      [filter.has('x'), filter.add('x'), filter.hasMany(['x'])].map(rejected),
    );
    expect(errors.map(({ code }) => code)).toEqual(Array(3).fill('ERR_CORRUPT_FILTER'));
    expect([await RedisRotatingFilter.remove(base), redis.keys()]).toEqual([true, []]);
  });

  it('refuses bad options, another window, and the other class', async () => {
    const { base } = await setup();
    const codeOf = async (options) =>
      (await rejected(RedisRotatingFilter.create({ ...base, ...SIZING, ...options }))).code;
    expect(await codeOf({ maxAgeMs: 2 * AGE })).toBe('ERR_INCOMPATIBLE_FILTER');
    expect(await codeOf({ maxAgeMs: undefined })).toBe('ERR_INVALID_ARG_TYPE');
    expect(await codeOf({ maxAgeMs: 0 })).toBe('ERR_OUT_OF_RANGE');
    expect(await codeOf({ name: 'large', maxBytes: 1000 })).toBe('ERR_TABLE_TOO_LARGE');
    for (const verb of ['open', 'remove']) {
      expect((await rejected(RedisBloomFilter[verb](base))).message).toContain(
        'This is a RedisRotatingFilter',
      );
    }
    redis.cli(
      'set',
      'keyed-filters:test',
      redis.cli('get', 'keyed-filters:test').replace(`${AGE}`, '1'),
    );
    expect(await codeOf()).toBe('ERR_CORRUPT_FILTER');
  });

  it('sends Redis neither the key nor an item', async () => {
    const raw = await redis.connect();
    const sent = [];
    const recorded =
      (method) =>
      (...args) => {
        sent.push(...args.map((arg) => Buffer.from(typeof arg === 'number' ? `${arg}` : arg)));
        return raw[method](...args);
      };
    const client = { evalsha: recorded('evalsha'), eval: recorded('eval') };
    const filter = await RedisRotatingFilter.create({ client, name: 'test', key, ...SIZING });
    expect([await filter.add('hunter2'), await filter.has('hunter2')]).toEqual([true, true]);
    for (const secret of [Buffer.from('hunter2'), SECRET.subarray(16)]) {
      expect(
        [secret, secret.toString('hex')].filter((form) => Buffer.concat(sent).includes(form)),
      ).toEqual([]);
    }
  });

  it('opens what format version 2 stored, in both generations', async () => {
    const raw = await redis.connect();
    for (const [name, hex] of Object.entries(require('./test/fixtures/v2/redis-rotating.json'))) {
      await raw.set(name, Buffer.from(hex, 'hex'));
    }
    const clock = { now: START + AGE };
    const filter = await RedisRotatingFilter.open({
      client: withClock(raw, clock),
      name: 'fixture é',
      key,
    });
    expect(await filter.hasMany(names(60))).toEqual(new Uint8Array(60).fill(1, 0, 40));
    clock.now += AGE;
    expect(await filter.hasMany(names(60))).toEqual(new Uint8Array(60).fill(1, 20, 40));
    expect((await filter.status()).count).toBe(40);
  });
});
