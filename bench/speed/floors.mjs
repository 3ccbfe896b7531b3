// Times each thing that a call must do, with nothing else around it.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packedItems, stringsOf } from '../support/items.mjs';
import { compileAddon, RESULTS } from '../support/measure.mjs';

compileAddon('floors', [process.arch === 'x64' ? '-maes' : '-march=armv8-a+crypto']);
const addon = createRequire(import.meta.url)(join(RESULTS, 'floors.node'));

const ITEMS = 1e6;
/** V8 gives a much longer string pages of its own, which is slow. */
const RUN_UNITS = 60_000;
const joined = Buffer.alloc(2 * RUN_UNITS);

export const FLOORS = {
  randomRead: 'a random read of the table, among many',
  randomWrite: 'a random read and write, among many',
  waitForTwo: 'waiting for two random reads',
  waitForAll: "waiting for all of an item's reads",
  aesBlock: 'an AES block, among many',
  aesLatency: 'waiting for an AES block',
  input: "reading an item's bytes from memory",
  emptyCall: 'an empty Node-API call',
  stringCall: "a Node-API call that takes an item's string",
  join: "V8 joining an item's string to others, and copying it out",
};

/** @typedef {Record<keyof FLOORS, number>} Floors Nanoseconds. */

function emptyCalls() {
  for (let i = 0; i < ITEMS; i++) addon.empty();
  return ITEMS;
}

function stringCalls(strings) {
  for (let i = 0; i < strings.length; i++) addon.takeString(strings[i]);
  return strings.length;
}

/** The quickest way found to get many strings' characters into a buffer. */
function joinAll(strings) {
  for (let i = 0; i < strings.length; ) {
    let text = '';
    while (i < strings.length && text.length < RUN_UNITS) text += strings[i++];
    joined.write(text, 'latin1');
  }
  return strings.length;
}

/**
 * @param {{ shape: string, tableBytes: number, hashes: number, kernel: string }} setting
 * @returns {() => Floors} Takes one sample of each.
 */
export function floorMeter({ shape, tableBytes, hashes, kernel }) {
  addon.allocate(tableBytes);
  const packed = packedItems(shape, ITEMS, 0);
  const strings = stringsOf(packed);
  /** Each returns how many steps it took. */
  const jobs = {
    randomRead: addon.read,
    randomWrite: addon.write,
    waitForTwo: () => addon.readInChain(2),
    waitForAll: () => addon.readInChain(hashes),
    aesBlock: kernel === 'vaes' ? addon.encryptWide : addon.encrypt,
    aesLatency: addon.encryptInChain,
    input: () => (ITEMS * addon.stream(packed.data)) / packed.data.length,
    emptyCall: emptyCalls,
    stringCall: () => stringCalls(strings),
    join: () => joinAll(strings),
  };
  const nanosecondsEach = (job) => {
    const start = performance.now();
    const steps = job();
    return ((performance.now() - start) * 1e6) / steps;
  };
  return () => {
    joinAll(strings); // this process has been idle, so its young generation is cold
    return Object.fromEntries(
      Object.entries(jobs).map(([name, job]) => [name, nanosecondsEach(job)]),
    );
  };
}
