// It also runs under wine and on musl.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import {
  key,
  kf,
  names,
  ones,
  rejected,
  root,
  SECRET,
  saltOf,
  thrown,
} from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const ITEMS = names(3000);
const PROBES = names(20_000, 'probe');
const RATE = { key, falsePositiveRate: 0.01, name: 'odd length' };
const MAKERS = {
  bloom: () => kf.BloomFilter.from(ITEMS, { ...RATE, salt: saltOf(1) }),
  cuckoo: () => kf.CuckooFilter.from(ITEMS, RATE),
  static: () => kf.StaticFilter.from(ITEMS, RATE),
  deletable: () => kf.DeletableFilter.from(ITEMS, { ...RATE, trustedDeletes: true }),
};

/** Runs `work` with a saved filter, and a temporary folder of its own. */
const withFile = (make, work) => async () => {
  const tempDir = fs.mkdtempSync(join(tmpdir(), 'keyed-filters-'));
  const path = join(tempDir, 'f.kf');
  const folder = join(tempDir, `keyed-filters-mapped-${process.geteuid?.() ?? 'user'}`);
  const original = make();
  await original.save(path);
  const load = (more) => kf.loadFilter(path, { key, mapped: true, tempDir, ...more });
  const copies = () => fs.readdirSync(folder).filter((name) => !name.startsWith('.'));
  try {
    await work({ tempDir, path, folder, original, load, copies });
  } finally {
    fs.rmSync(tempDir, { recursive: true, maxRetries: 9 });
  }
};

/** A process that maps the file, writes how many items it found, and waits. */
function mapper({ path, tempDir }, name, prelude = '') {
  const [dist, file, out] = [join(root, 'dist'), path, join(tempDir, name)].map((each) =>
    JSON.stringify(each),
  );
  const script = join(tempDir, `${name}.cjs`);
  fs.writeFileSync(
    script,
    `const fs = require('node:fs'), kf = require(${dist});
    const die = () => process.kill(process.pid, 'SIGKILL');
    ${prelude}
    const key = kf.FilterKey.fromString('${SECRET.toString('hex')}');
    kf.loadFilter(${file}, { key, mapped: true, tempDir: ${JSON.stringify(tempDir)} }).then(
      (filter) => fs.writeFileSync(${out}, String((globalThis.kept = filter).has('item-7'))),
      (error) => fs.writeFileSync(${out}, error.stack));
    setInterval(() => {}, 1000);`,
  );
  const child = spawn(process.execPath, [script], { stdio: 'ignore' });
  const exit = once(child, 'exit');
  const answer = async () => {
    while (!fs.statSync(join(tempDir, name), { throwIfNoEntry: false })?.size) await setTimeout(10);
    return fs.readFileSync(join(tempDir, name), 'utf8');
  };
  return { exit, answer, kill: () => child.kill('SIGKILL') && exit };
}

describe('a mapped filter', () => {
  for (const [kind, make] of Object.entries(MAKERS)) {
    it(
      `of kind ${kind} answers as its original, whatever becomes of the file`,
      withFile(make, async ({ path, original, load, copies, folder }) => {
        const bytes = original.serialize();
        const [first, second] = [await load(), await load()];
        assert.equal(copies().length, 1);
        assert.deepEqual(first.serialize(), bytes);
        const expected = original.hasMany(PROBES);
        for (const harm of [
          () => fs.writeFileSync(path, Buffer.alloc(bytes.length), { flag: 'r+' }),
          () => fs.truncateSync(path, 1),
          () => make().save(path),
          () => fs.rmSync(path),
          () => first.close(),
        ]) {
          await harm();
          assert.equal(ones(await second.hasManyAsync(ITEMS)), ITEMS.length);
          assert.deepEqual(second.hasMany(PROBES), expected);
        }
        const attached = second.constructor.attach(second.share());
        for (const change of [
          () => second.add('x'),
          () => attached.addMany(['x']),
          () => second[kind === 'deletable' ? 'delete' : 'add']('item-1'),
        ]) {
          assert.equal(thrown(change).code, 'ERR_FILTER_FROZEN');
        }
        assert.deepEqual([second.clone().isFrozen, copies().length], [kind === 'static', 1]);
        attached.close();
        second.close();
        assert.deepEqual(fs.readdirSync(folder), []);
      }),
    );
  }

  it(
    'can be merged into another, and not the other way',
    withFile(MAKERS.bloom, async ({ original, load }) => {
      const mapped = await load();
      const empty = kf.BloomFilter.create({ ...RATE, capacity: ITEMS.length, salt: saltOf(1) });
      assert.deepEqual(
        [empty.merge(mapped).reveal(), empty.setBits],
        [original.reveal(), mapped.setBits],
      );
      assert.equal(thrown(() => mapped.merge(empty)).code, 'ERR_FILTER_FROZEN');
      mapped.close();
    }),
  );

  it(
    'shares one copy among processes that start at once, and clears up after killed ones',
    withFile(MAKERS.static, async (file) => {
      for (const [name, call] of [
        ['copying', 'chmod'],
        ['renaming', 'rename'],
      ]) {
        await mapper(file, name, `fs.promises.${call} = die;`).exit;
        assert.equal(file.copies().length, 1);
      }
      const children = ['a', 'b', 'c', 'd'].map((name) => mapper(file, name));
      try {
        assert.deepEqual(
          await Promise.all(children.map(({ answer }) => answer())),
          Array(4).fill('true'),
        );
        (await file.load()).close();
        assert.equal(file.copies().length, 1);
      } finally {
        await Promise.all(children.map(({ kill }) => kill()));
      }
      await MAKERS.cuckoo().save(file.path);
      (await file.load()).close();
      assert.deepEqual(fs.readdirSync(file.folder), []);
    }),
  );

  it(
    'refuses a bad file although a good copy is in use, and passes over a bad copy',
    withFile(MAKERS.cuckoo, async ({ path, folder, load, copies }) => {
      const good = fs.readFileSync(path);
      const bad = Buffer.from(good).fill(7, 999, 1010);
      const holder = await load();
      for (const bytes of [
        bad,
        good.subarray(0, -1),
        good.subarray(0, 500),
        Buffer.concat([good, good]),
        '',
      ]) {
        fs.writeFileSync(path, bytes);
        assert.equal((await rejected(load())).code, 'ERR_CORRUPT_FILTER');
      }
      fs.writeFileSync(path, good);
      assert.equal((await rejected(load({ key: kf.FilterKey.generate() }))).code, 'ERR_WRONG_KEY');
      assert.equal(copies().length, 1);
      if (process.platform !== 'win32') {
        const copy = join(folder, copies()[0]);
        fs.rmSync(copy);
        fs.writeFileSync(copy, bad, { mode: 0o600 });
        const other = await load();
        assert.equal(ones(other.hasMany(ITEMS)), ITEMS.length);
        other.close();
      }
      holder.close();
      assert.deepEqual(fs.readdirSync(folder), []);
    }),
  );

  it(
    'says why a folder, a disk, an engine or a kind will not do',
    withFile(MAKERS.bloom, async ({ tempDir, path, folder, load }) => {
      const refusal = async (options, pattern) =>
        assert.match((await rejected(load(options))).message, pattern);
      await refusal({ tempDir: join(path, 'below') }, /tempDir/);
      await refusal({ engine: 'js' }, /native engine/);
      const plantings = [() => fs.writeFileSync(folder, '')];
      if (process.geteuid)
        plantings.push(
          () => fs.symlinkSync(tempDir, folder),
          () => fs.mkdirSync(folder, 0o755),
        );
      if (process.geteuid?.() === 0)
        plantings.push(() => [fs.mkdirSync(folder, 0o700), fs.chownSync(folder, 4321, 0)]);
      for (const plant of plantings) {
        plant();
        await refusal({}, /another user.*tempDir/);
        fs.rmSync(folder, { recursive: true });
      }
      const { copyFile } = fs.promises;
      fs.promises.copyFile = async (_, to) => {
        fs.writeFileSync(to, 'half');
        throw Object.assign(new Error('ENOSPC'), { code: 'ENOSPC', errno: -28 });
      };
      await refusal({}, /ENOSPC.*room for a copy/).finally(() =>
        Object.assign(fs.promises, { copyFile }),
      );
      assert.deepEqual(fs.readdirSync(folder), []);
      await kf.RotatingFilter.create({ ...RATE, capacity: 9 }).save(path);
      await refusal({}, /RotatingFilter cannot be mapped/);
    }),
  );
});
