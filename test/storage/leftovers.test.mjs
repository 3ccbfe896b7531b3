// What a save that was killed leaves behind, and what a later one does about it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { key, kf } from '../support/library.mjs';
import { scriptOf, temporaryFolder } from '../support/process.mjs';

const small = () => kf.BloomFilter.create({ key, bits: 99, hashes: 1 });
const temporaries = (folder) => fs.readdirSync(folder).filter((name) => name.endsWith('.tmp'));

/** A process that is in the middle of a save, and finishes it when its input ends. */
async function midSave(path) {
  const script = scriptOf(`
    const { promises } = require('fs');
    const { rename } = promises;
    promises.rename = async (...args) => {
      console.log('waiting');
      await require('events').once(process.stdin.resume(), 'end');
      return rename(...args);
    };
    await BloomFilter.create({ key, bits: 99, hashes: 1 }).save(${JSON.stringify(path)});`);
  const child = spawn(process.execPath, ['-e', script]);
  onTestFinished(() => child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  return child;
}

it("a save clears a dead writer's file, and neither a live one's nor another path's", async () => {
  const folder = temporaryFolder();
  const [path, other] = ['a', 'b'].map((end) => join(folder, `${'long'.repeat(15)}${end}`));
  const [live, dead] = [await midSave(other), await midSave(path)];
  await Promise.all([small().save(path), small().save(other)]);
  expect(temporaries(folder)).toHaveLength(2);
  dead.kill('SIGKILL');
  await once(dead, 'exit');
  await small().save(path);
  expect(temporaries(folder)).toHaveLength(1);
  live.stdin.end();
  expect([(await once(live, 'exit'))[0], fs.readdirSync(folder).length]).toEqual([0, 2]);
});

it('clears the file of a writer that took no lock once it has been idle for an hour', async () => {
  const folder = temporaryFolder();
  const names = ['.f.0123456789ab.tmp', '.f.ba9876543210.tmp', '.f.notes.tmp'];
  for (const name of names) fs.writeFileSync(join(folder, name), '');
  for (const name of names.slice(1)) fs.utimesSync(join(folder, name), 1e9, 1e9);
  await small().save(join(folder, 'f'));
  expect(temporaries(folder).sort()).toEqual([names[0], names[2]]);
});

it('saves on a drive where readlink and realpath give EISDIR', async () => {
  const path = join(temporaryFolder(), 'f');
  for (const name of ['readlink', 'realpath']) {
    const spy = vi
      .spyOn(fs.promises, name)
      .mockRejectedValue(Object.assign(new Error(), { code: 'EISDIR' }));
    onTestFinished(() => spy.mockRestore());
  }
  await small().save(path);
  expect((await kf.loadFilter(path, { key })).params.bits).toBe(99);
});
