// It also runs under wine. KEYED_FILTERS_TEST_KILLS sets how many files each kind goes through.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { callAt, MAX_AGE, optionsAt, PROGRAM } from '../support/crashing.mjs';
import { KEPT, randomBelow } from '../support/journal.mjs';
import { kf, names, ones, rejected } from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const FILES = Number(process.env.KEYED_FILTERS_TEST_KILLS ?? 1);
const DEATHS = ['outside', 'torn', 'turn', 'checkpoint', 'before-rename', 'after-rename'];

/** What the calls that returned have left. Items of a call that was cut short may be either way. */
class Model {
  addedAt = new Map();
  deleted = new Set();
  unsure = new Set();
  operations = 0;

  play({ method, items }, step) {
    this.operations += items.length;
    for (const item of method.startsWith('add') ? items : []) this.addedAt.set(item, step);
    for (const item of method.startsWith('delete') ? items : []) {
      if (this.addedAt.delete(item)) this.deleted.add(item);
    }
  }

  check(filter, now) {
    assert.ok(filter.operations >= this.operations, 'a crash refunded operations');
    const oldest = filter.rotate ? now - MAX_AGE : -1;
    const owed = [...this.addedAt].filter(([item, at]) => at > oldest && !this.unsure.has(item));
    assert.equal(ones(filter.hasMany(owed.map(([item]) => item))), owed.length);
    assert.equal(ones(filter.hasMany([...this.deleted, ...names(25, 'absent')])), 0);
    if (!filter.rotate) assert.ok(Math.abs(filter.count - this.addedAt.size) <= this.unsure.size);
    return owed.length;
  }
}

/** Returns the first step that was not acknowledged. */
async function live(kind, path, first, death, random) {
  fs.writeFileSync(`${path}.done`, Uint32Array.of(first));
  const reached = () => fs.readFileSync(`${path}.done`).readUInt32LE();
  const argv = [PROGRAM, kind, path, first, `${death}:${random(150)}`];
  const child = spawn(process.execPath, argv, { stdio: 'ignore' });
  const exit = once(child, 'exit');
  const goal = first + 1 + random(250);
  const isAlive = () => child.exitCode === null && child.signalCode === null;
  while (death === 'outside' && isAlive() && reached() < goal) await setTimeout(1);
  if (death === 'outside') child.kill('SIGKILL');
  await exit;
  if (child.exitCode === 3) assert.fail(fs.readFileSync(`${path}.error`, 'utf8'));
  return reached();
}

async function inFolder(work) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'keyed-filters-'));
  try {
    await work(folder, join(folder, 'f.kf'));
  } finally {
    fs.rmSync(folder, { recursive: true });
  }
}

describe('a filter in a file', () => {
  for (const [index, kind] of Object.keys(KEPT).entries()) {
    for (let file = 0; file < FILES; file++) {
      it(`keeps what a ${kind} filter acknowledged through six kills, seed ${file}`, () =>
        inFolder(async (folder, path) => {
          const random = randomBelow(100 * file + index);
          const model = new Model();
          let [step, checked] = [0, 0];
          for (const death of DEATHS.toSorted(() => random(3) - 1)) {
            const reached = await live(kind, path, step, death, random);
            for (; step < reached; step++) model.play(callAt(kind, step), step);
            const cut = callAt(kind, step++);
            const isRenewal = cut.method.startsWith('add') && model.addedAt.has(cut.items[0]);
            for (const item of isRenewal ? [] : cut.items) model.unsure.add(item);
            const [, { key, previousKeys, clock }] = optionsAt(kind, () => step);
            const loaded = await kf.loadFilter(path, { key, previousKeys, clock });
            checked += model.check(loaded, step);
            loaded.close();
          }
          assert.ok(checked > 10_000);
          const [Filter, options] = optionsAt(kind, () => step);
          const filter = await Filter.open(path, options);
          model.check(filter, step);
          filter.close();
          assert.deepEqual(fs.readdirSync(folder).sort(), ['f.kf', 'f.kf.done']);
        }));
    }
  }

  it('keeps other writers out, lets readers in, and stays small with or without yielding', () =>
    inFolder(async (folder, path) => {
      const [Filter, options] = KEPT.rotating(20_000);
      const filter = await Filter.open(path, options);
      for (const writing of [() => Filter.open(path, options), () => filter.save(path)]) {
        assert.equal((await rejected(writing())).code, 'ERR_FILTER_LOCKED');
      }
      for (let round = 0; round < 60; round++) {
        filter.addMany(names(5000, round));
        assert.ok(fs.statSync(path).size < 3.1 * filter.byteLength + 2 ** 20);
        if (round < 40) continue;
        await filter.flush();
        assert.ok((await Filter.load(path, { key: options.key })).has(`${round}-4999`));
      }
      filter.close();
      await setTimeout(50);
      assert.deepEqual(fs.readdirSync(folder), ['f.kf']);
    }));
});
