// The ratios that are printed. Each is a median over rounds of the ratio within a round: a shared
// machine changes speed for seconds at a time, and two medians could come from different spells.
import { summarize } from '../support/measure.mjs';
import { short, withSpread } from '../support/report.mjs';
import { OPERATIONS } from './scenario.mjs';

/** These have no targets, since they differ twofold from CPU to CPU. */
const PEERS = [
  ['single', 'bloomfilter'],
  ['single', 'bloom-filters'],
  ['array', 'bloomfilter'],
  ['packed', 'bloomfilter'],
  ['packed', 'libbloom'],
];
const ARRAY_AIM = 2.25;

/** @type {(above: number[], below: number[]) => { median: number, spread: number }} */
const ratioOf = (above, below) => summarize(above.map((value, round) => value / below[round]));

const find = (rows, kernel, kind, path) =>
  rows.find((row) => row.kind === kind && row.kernel === kernel && row.path === path);

/** @param {object[]} rows @param {string} kernel @returns {object[]} */
export function againstPeers(rows, kernel) {
  return ['bloom', 'cuckoo'].flatMap((kind) =>
    PEERS.flatMap(([path, against]) => {
      const peer = rows.find(({ library }) => library === against);
      if (!peer) return [];
      const { samples } = find(rows, kernel, kind, path);
      const ratios = OPERATIONS.map((name) => ratioOf(peer.samples[name], samples[name]));
      return {
        kind,
        path,
        against,
        ...Object.fromEntries(OPERATIONS.map((name, i) => [name, withSpread(ratios[i], '×')])),
      };
    }),
  );
}

/** Bloom hits in string arrays against those in packed bytes. @returns {object[]} */
export function againstPacked(rows, kernel) {
  const hits = (path) => find(rows, kernel, 'bloom', path).samples.hit;
  const ratio = ratioOf(hits('array'), hits('packed'));
  const met = ratio.median <= ARRAY_AIM ? 'yes' : 'NO';
  return [{ hit: withSpread(ratio, '×'), aim: `${ARRAY_AIM}×`, met }];
}

/**
 * The least that a Bloom operation needs, on average. A miss stops at the first clear bit.
 * @param {{ hashes: number, rate: number, itemBytes: number }} filter @param {string} operation
 * @returns {{ accesses: number, blocks: number, cmac: number, further: number }}
 *   `further` is the share that gets past the two words of the seed.
 */
function workOf({ hashes, rate, itemBytes }, operation) {
  const chanceSet = operation === 'miss' ? rate ** (1 / hashes) : 1;
  const reaching = Array.from({ length: hashes }, (_, word) => chanceSet ** word);
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const cmac = Math.ceil(itemBytes / 16);
  return {
    accesses: sum(reaching),
    blocks: cmac + sum(reaching.filter((_, word) => word >= 2 && word % 2 === 0)),
    cmac,
    further: reaching[2] ?? 0,
  };
}

/** Packed Bloom batches against the table reads alone. @returns {object[]} */
export function againstReads(rows, kernel, filter, floors) {
  const { samples } = find(rows, kernel, 'bloom', 'packed');
  return OPERATIONS.map((operation) => {
    const { accesses } = workOf(filter, operation);
    const floor = floors[operation].map(({ randomRead }) => accesses * randomRead);
    const ratio = ratioOf(samples[operation], floor);
    return {
      operation,
      reads: short(accesses),
      'floor, ns': short(summarize(floor).median),
      ours: withSpread(ratio, '×'),
    };
  });
}

/** Each Bloom path against the sum of the floors of all that it must do. @returns {object[]} */
export function againstAllFloors(rows, kernel, filter, floors) {
  const batch = (work, floor, operation) =>
    work.accesses * (operation === 'add' ? floor.randomWrite : floor.randomRead) +
    work.blocks * floor.aesBlock;
  const sums = {
    // A call that goes further waits for one more AES block: the rest are computed side by side.
    single: ({ cmac, further }, floor) =>
      floor.stringCall +
      cmac * floor.aesLatency +
      (1 - further) * floor.waitForTwo +
      further * (floor.aesLatency + floor.waitForAll),
    array: (work, floor, operation) => batch(work, floor, operation) + floor.join,
    packed: (work, floor, operation) => batch(work, floor, operation) + floor.input,
  };
  return Object.entries(sums).flatMap(([path, sumOf]) =>
    OPERATIONS.map((operation) => {
      const ours = find(rows, kernel, 'bloom', path).samples[operation];
      const work = workOf(filter, operation);
      const sum = floors[operation].map((floor) => sumOf(work, floor, operation));
      return {
        path,
        operation,
        'sum of floors, ns': short(summarize(sum).median),
        'ours ÷ the sum': withSpread(ratioOf(ours, sum), '×'),
      };
    }),
  );
}
