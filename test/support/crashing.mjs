// A script of calls that a test can model, and a program that plays it until it is killed:
//   node crashing.mjs KIND FILE FIRST_STEP DEATH
import fs from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { CHANGE, KEPT } from './journal.mjs';
import { kf, names } from './library.mjs';

export const PROGRAM = fileURLToPath(import.meta.url);
export const STEPS_A_LIFE = 300;
export const MAX_AGE = 90;
const KEYS = [1, 2, 3].map((byte) => kf.FilterKey.from(Buffer.alloc(32, byte)));
const keyAt = (step) => KEYS[Math.floor(step / 101) % KEYS.length];

const fresh = (step) => names([1, 40, 900][step % 6] ?? 0, step);

/** What step number `step` does. Steps 4 and 5 of each six name items of earlier ones. */
export function callAt(kind, step) {
  const method = ['add', 'addMany', 'addManyAsync'][step % 6];
  if (method) return { method, items: fresh(step) };
  if (step % 6 === 3) return { method: 'hasMany', items: names(25, 'absent') };
  const [one, many] = kind === 'deletable' ? ['delete', 'deleteManyAsync'] : ['add', 'addMany'];
  // Some are in the newest generation still, and some in an older one.
  const back = 4 + (step % 12 < 6 ? 6 : 54);
  return { method: step % 6 === 4 ? one : many, items: step < back ? [] : fresh(step - back) };
}

/** A rotating filter's time is the step's number. */
export function optionsAt(kind, step) {
  const [Filter, options] = KEPT[kind](kind === 'rotating' ? 20_000 : 300_000);
  if (kind !== 'rotating') return [Filter, options];
  const keys = { key: keyAt(step()), previousKeys: KEYS };
  return [Filter, { ...options, ...keys, maxAgeMs: MAX_AGE, clock: step }];
}

function arrangeDeath(death) {
  const die = () => {
    process.kill(process.pid, 'SIGKILL');
    for (;;);
  };
  const [name, text] = death.split(':');
  let left = Number(text);
  const { writeSync, renameSync, write } = fs;
  const isRecord = (bytes, start) => start === 16 && bytes.length > 65_536;
  fs.writeSync = (fd, bytes, start, size, at) => {
    const isTorn = name === 'torn' && isRecord(bytes, start) && left-- === 0;
    const written = writeSync(fd, bytes, start, isTorn ? size >> 1 : size, at);
    if (isTorn || (name === 'turn' && isRecord(bytes, start) && bytes[start] === CHANGE)) die();
    return written;
  };
  fs.write = (...args) => (name === 'checkpoint' ? die() : write(...args));
  for (const symbol of Object.getOwnPropertySymbols(write)) {
    Object.defineProperty(fs.write, symbol, { value: write[symbol] });
  }
  fs.renameSync = (from, to) => {
    if (name === 'before-rename') die();
    renameSync(from, to);
    if (name === 'after-rename') die();
  };
}

async function play(kind, path, first, death) {
  let step = first;
  const [Filter, options] = optionsAt(kind, () => step);
  const filter = await Filter.open(path, options);
  const acknowledged = fs.openSync(`${path}.done`, 'r+');
  arrangeDeath(death);
  for (; step < first + STEPS_A_LIFE; step++) {
    if (filter.rotate && filter.keyId !== keyAt(step).id) filter.rotate({ key: keyAt(step) });
    const { method, items } = callAt(kind, step);
    if (method.includes('Many')) await filter[method](items);
    else for (const item of items) filter[method](item);
    if (step % 60 === 0) await filter.flush();
    fs.writeSync(acknowledged, new Uint8Array(Uint32Array.of(step + 1).buffer), 0, 4, 0);
    await setImmediate();
  }
  process.kill(process.pid, 'SIGKILL');
}

if (process.argv[1] === PROGRAM) {
  const [kind, path, first, death] = process.argv.slice(2);
  play(kind, path, Number(first), death).catch((error) => {
    fs.writeFileSync(`${path}.error`, error.stack);
    process.exit(3);
  });
}
