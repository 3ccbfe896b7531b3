// The ratios that have targets. Each is a median over rounds of the ratio within a round: a shared
// machine changes speed for seconds at a time, and two medians could come from different spells.
import { summarize } from '../support/measure.mjs';
import { short, withSpread } from '../support/report.mjs';
import { OPERATIONS } from './scenario.mjs';

const PEER_TARGETS = [
  ['single', 'bloomfilter', 1.25, 2],
  ['single', 'bloom-filters', 100, 200],
  ['array', 'bloomfilter', 4, 8],
  ['packed', 'bloomfilter', 8, 20],
  ['packed', 'libbloom', 2, 4],
];

/** @type {(above: number[], below: number[]) => { median: number, spread: number }} */
const ratioOf = (above, below) => summarize(above.map((value, round) => value / below[round]));

const find = (rows, kernel, kind, path) =>
  rows.find((row) => row.kind === kind && row.kernel === kernel && row.path === path);

/** @param {object[]} rows @param {string} kernel @returns {object[]} */
export function againstPeers(rows, kernel) {
  return ['bloom', 'cuckoo'].flatMap((kind) =>
    PEER_TARGETS.flatMap(([path, against, must, aim]) => {
      const peer = rows.find(({ library }) => library === against);
      if (!peer) return [];
      const { samples } = find(rows, kernel, kind, path);
      const ratios = OPERATIONS.map((name) => ratioOf(peer.samples[name], samples[name]));
      const counted = ratios.slice(kind === 'bloom' ? 0 : 1); // cuckoo adds have no target
      const least = Math.min(...counted.map(({ median }) => median));
      return {
        kind,
        path,
        against,
        ...Object.fromEntries(OPERATIONS.map((name, i) => [name, withSpread(ratios[i], '×')])),
        must: `${must}×`,
        aim: `${aim}×`,
        reached: least >= aim ? 'aim' : least >= must ? 'must' : 'NEITHER',
      };
    }),
  );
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
      must: '1.5×',
      aim: '1.1×',
      reached: ratio.median <= 1.1 ? 'aim' : ratio.median <= 1.5 ? 'must' : 'NEITHER',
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
