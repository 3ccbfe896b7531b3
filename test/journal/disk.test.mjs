// A disk that loses power, and one that fails.
import fs from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { randomBelow } from '../support/journal.mjs';
import { keptFile, until } from '../support/kept.mjs';
import { IS_LONG, key, kf, names, ones, rejected, thrown } from '../support/library.mjs';
import { catchWarnings } from '../support/warnings.mjs';

const BLOCK = 512;

/** Puts `around(original, ...args)` in a function's place until the test ends. */
function wrap(object, name, around) {
  const original = object[name];
  object[name] = (...args) => around(original, ...args);
  for (const symbol of Object.getOwnPropertySymbols(original)) {
    Object.defineProperty(object[name], symbol, { value: original[symbol] });
  }
  onTestFinished(() => {
    object[name] = original;
  });
}

/** Follows what has reached the disk. A sync covers what was there as it began, once it has ended. */
class Disk {
  /** By inode: a descriptor that keeps it readable, and how much of it is synced. */
  #files = new Map();
  /** The inodes that the name may lead to after a cut. */
  #named = [];

  constructor(path, onEvent) {
    const begin = (fd) => {
      const stats = fs.fstatSync(fd);
      const last = this.#named.at(-1);
      return () => {
        if (stats.isDirectory()) this.#named = this.#named.slice(this.#named.indexOf(last));
        else this.#fileOf(stats.ino).synced = stats.size;
      };
    };
    for (const name of ['fsync', 'fdatasync']) {
      wrap(fs, name, (original, fd, done) => {
        const end = begin(fd);
        original(fd, (error) => {
          onEvent();
          end();
          done(error);
        });
      });
      wrap(fs, `${name}Sync`, (_, fd) => {
        onEvent();
        begin(fd)();
      });
    }
    wrap(fs.promises, 'open', async (original, ...args) => {
      const handle = await original(...args);
      handle.sync = () => new Promise((resolve) => fs.fsync(handle.fd, resolve));
      return handle;
    });
    wrap(fs, 'renameSync', (original, from, to) => {
      original(from, to);
      const fd = fs.openSync(path, 'r');
      onTestFinished(() => fs.closeSync(fd));
      this.#named.push(Object.assign(this.#fileOf(fs.fstatSync(fd).ino), { fd }));
      onEvent();
    });
  }

  #fileOf(inode) {
    if (!this.#files.has(inode)) this.#files.set(inode, { synced: 0 });
    return this.#files.get(inode);
  }

  /** What a power cut could leave: any unsynced block may be zeros, and the end may be missing. */
  *remains(random) {
    for (const { fd, synced } of this.#named) {
      const bytes = Buffer.alloc(fs.fstatSync(fd).size);
      fs.readSync(fd, bytes, 0, bytes.length, 0);
      yield bytes.subarray(0, synced);
      const odds = [2, 30][random(2)];
      for (let at = synced - (synced % BLOCK); at < bytes.length; at += BLOCK) {
        if (random(odds) === 0) bytes.subarray(Math.max(at, synced), at + BLOCK).fill(0);
      }
      yield random(2) ? bytes : bytes.subarray(0, synced + random(bytes.length - synced));
    }
  }
}

it.each(['deletable', 'rotating'])(
  'a %s filter keeps all that was flushed through a power cut at any moment',
  async (kind) => {
    catchWarnings();
    const file = keptFile(kind, 160_000);
    const random = randomBelow(5);
    const flushed = [];
    const failures = [];
    let [cuts, isOpen] = [0, false];
    const cut = () => {
      for (const bytes of isOpen ? disk.remains(random) : []) {
        cuts++;
        try {
          const filter = kf.deserializeFilter(bytes, { key });
          expect(ones(filter.hasMany(flushed))).toBe(flushed.length);
          filter.close();
        } catch (error) {
          failures.push(error);
        }
      }
    };
    const disk = new Disk(file.path, cut);
    const filter = await file.open();
    isOpen = true;
    const inodes = new Set();
    const client = async (name) => {
      for (let request = 0; request < 25; request++) {
        filter.addMany(names(random(1800), `${name} ${request}`));
        filter.add(`${name} ${request}`);
        await filter.flush();
        flushed.push(`${name} ${request}`);
        inodes.add(fs.statSync(file.path).ino);
        for (let turns = random(4); turns > 0; turns--) await setImmediate();
      }
    };
    await Promise.all(['a', 'b', 'c'].map(client));
    cut();
    isOpen = false;
    expect(failures).toEqual([]);
    expect([cuts > 50, inodes.size > 1]).toEqual([true, true]);
  },
);

const CALLS = [
  'writeSync',
  'write',
  'fsync',
  'fsyncSync',
  'fdatasync',
  'fdatasyncSync',
  'renameSync',
];

/** Makes calls fail while `fails(name)` says so. A write gets half way first. */
function breakDisk(fails) {
  for (const name of CALLS) {
    wrap(fs, name, (original, ...args) => {
      if (!fails(name)) return original(...args);
      const error = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
      if (name === 'writeSync') original(args[0], args[1], args[2], args[3] >> 1, args[4]);
      if (name.endsWith('Sync')) throw error;
      return process.nextTick(args.at(-1), error);
    });
  }
}

it('loses nothing when any one write, sync or rename fails', async () => {
  const warnings = catchWarnings();
  let left = Infinity;
  const failed = new Set();
  breakDisk((name) => left-- === 0 && failed.add(name));
  let index = 0;
  do {
    const file = keptFile('rotating', 6000, { falsePositiveRate: 1e-9 });
    left = index;
    index += IS_LONG ? 1 : 5;
    const twice = async (call) => {
      try {
        return await call();
      } catch (error) {
        expect(error.code).toBe('ENOSPC');
        return call();
      }
    };
    const filter = await twice(() => file.open());
    const check = () => expect(file.survivor().count).toBe(filter.count);
    expect(await twice(() => filter.add('a'))).toBe(true);
    await twice(() => filter.flush());
    await twice(() => filter.rotate());
    // First enough for a checkpoint in the background, and then for one that cannot wait.
    for (const [round, size] of [12_000, 50_000].entries()) {
      await twice(() => filter.addMany(names(size, round)));
      check();
      for (let i = 0; i < 6; i++) await twice(() => filter.flush());
    }
    filter.close();
    expect(ones(file.survivor().hasMany(names(3000, 1, 47_000)))).toBe(3000);
    await until(() => fs.readdirSync(file.folder).length === 1);
    expect(warnings()).not.toContain('KEYED_FILTERS_JOURNAL_LOSS');
  } while (left < 0);
  if (IS_LONG) expect([...failed].sort()).toEqual(CALLS.toSorted());
  else expect(failed.size).toBeGreaterThan(1);
});

describe.each(['cuckoo', 'scalable', 'rotating'])('a %s filter on a full disk', (kind) => {
  it('throws, reports nothing that is not on file, and goes on once there is room', async () => {
    let isFull = false;
    breakDisk((name) => isFull && name.startsWith('write'));
    const file = keptFile(kind);
    const filter = await file.open();
    filter.addMany(names(100));
    while (file.survivor().operations < filter.operations + 30) filter.has('ahead');
    const before = file.bytes();
    isFull = true;
    for (let i = 0; i < 2; i++) expect(thrown(() => filter.add('a')).code).toBe('ENOSPC');
    expect(thrown(() => filter.addMany(names(12, 'b')))).toMatchObject({
      code: 'ENOSPC',
      processed: 0,
    });
    expect([filter.has('a'), filter.has('item-1'), filter.count, file.bytes()]).toEqual([
      false,
      true,
      100,
      before,
    ]);
    isFull = false;
    expect([filter.add('a'), file.survivor().has('a')]).toEqual([true, true]);
  });
});

it('does not trust a file again after its sync has failed', async () => {
  let isBroken = false;
  breakDisk((name) => isBroken && name.includes('sync'));
  const file = keptFile('bloom');
  const filter = await file.open();
  const { ino } = fs.statSync(file.path);
  filter.add('a');
  isBroken = true;
  for (let i = 0; i < 2; i++) expect((await rejected(filter.flush())).code).toBe('ENOSPC');
  isBroken = false;
  await filter.flush();
  expect([fs.statSync(file.path).ino === ino, file.survivor().has('a')]).toEqual([false, true]);
});

it('shares one sync among overlapping flushes, and syncs by itself', async () => {
  const filter = await keptFile('bloom').open();
  const spy = vi.spyOn(fs, 'fdatasync');
  onTestFinished(() => spy.mockRestore());
  await Promise.all(names(64).map((item) => filter.add(item) && filter.flush()));
  await filter.flush();
  expect(spy).toHaveBeenCalledOnce();
  filter.add('later');
  await until(() => spy.mock.calls.length === 2);
  filter.add('last');
  const flushing = filter.flush();
  filter.close();
  await flushing;
  expect((await rejected(filter.flush())).code).toBe('ERR_FILTER_CLOSED');
});
