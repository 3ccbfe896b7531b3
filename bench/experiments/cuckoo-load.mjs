// Experiment 2: how full a cuckoo table is when it first refuses an item.
import { Random } from '../support/random.mjs';
import { keyedFilter } from './keyed.mjs';

/** Means at 12-bit tags in the data that the paper's authors released, by slots and log2 buckets. */
export const PUBLISHED_LOAD = { 4: { 15: 0.964, 20: 0.959 }, 8: { 15: 0.989, 20: 0.987 } };

/**
 * @param {{ log2Buckets: number, slots: number, tagBits: number, trials: number }} setting
 * @returns {number[]} The share of slots in use, for each trial.
 */
export function loadsWhenFull({ log2Buckets, slots, tagBits, trials }) {
  const random = new Random(`load ${log2Buckets} ${slots} ${tagBits}`);
  const buckets = 2 ** log2Buckets;
  const numbers = new Uint32Array(2 * buckets * slots).map((_, i) => i);
  return Array.from({ length: trials }, () => {
    const filter = keyedFilter({ kind: 'cuckoo', buckets, slots, tagBits }, random);
    try {
      filter.addMany({ data: new Uint8Array(numbers.buffer), width: 4 });
    } catch (error) {
      if (error.code !== 'ERR_FILTER_FULL') throw error;
    }
    if (!filter.isFull) throw new Error('The table did not fill');
    const load = (filter.count - 1) / (buckets * slots); // one tag is in the stash
    filter.close();
    return load;
  });
}
