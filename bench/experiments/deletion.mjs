// Experiment 7: attacks on a deletable filter, at parameters small enough for them to win at times.
//
// Each wins if a delete of an item that is not in the filter removes one that is. The adversary
// of the control knows its key, and so searches offline.
import { bounds, DeletableFilter } from 'keyed-filters';
import { lazily, Random } from '../support/random.mjs';
import { mean, noiseOf, range } from '../support/report.mjs';
import { keyedFilter, PUBLIC_KEY, randomKey } from './keyed.mjs';

/** An item that would be confused with `member`, were the key the public one. */
function offlineTwin({ params: { kind: _, ...shape }, salt }, member) {
  const model = DeletableFilter.from([member], {
    ...shape,
    key: PUBLIC_KEY,
    salt,
    trustedDeletes: true,
  });
  const guesses = new Float64Array(2 ** 15);
  const batch = { data: new Uint8Array(guesses.buffer), width: 8 };
  for (let first = 0; ; first += guesses.length) {
    for (let i = 0; i < guesses.length; i++) guesses[i] = first + i;
    const at = model.hasMany(batch).indexOf(1);
    if (at >= 0) return batch.data.slice(8 * at, 8 * at + 8);
  }
}

/** With one item in it, a table's bytes are that item's tag. */
function tagIn(filter) {
  const table = Buffer.from(filter.reveal().buffer);
  const { slots, tagBits } = filter.params;
  const bucketBytes = (slots * tagBits) / 8;
  let at = 0;
  while (table[at] === 0) at++;
  return table.readUIntLE(at - (at % bucketBytes), Math.ceil(tagBits / 8));
}

/** Learns the tags of many items, and tries each pair that shares one on the real filter. */
function collectTags(filter, items, learn) {
  const byTag = new Map();
  for (let item = 0; item < items; item++) {
    const tag = learn(item);
    if (byTag.has(tag) && evicts(filter, byTag.get(tag), [item])) return true;
    byTag.set(tag, item);
  }
  return false;
}

function evicts(filter, member, others) {
  filter.add(member);
  filter.deleteMany(others);
  return !filter.delete(member);
}

const strangers = lazily((count) => ({
  data: new Uint8Array(Float64Array.from(range(0, count)).buffer),
  width: 8,
}));

/** Each gets the filter, how many items to try, and a function that restores a copy. */
const ATTACKS = {
  'deleting non-members': (filter, items) => evicts(filter, 'member', strangers(items)),
  'collecting tags': (filter, items) =>
    collectTags(filter, items, (item) => {
      filter.add(item);
      const tag = tagIn(filter);
      filter.delete(item);
      return tag;
    }),
  'the same across restored copies': (filter, items, restore) =>
    collectTags(filter, items, (item) => {
      const copy = restore();
      copy.add(item);
      const tag = tagIn(copy);
      copy.close();
      return tag;
    }),
};

/**
 * @param {{ buckets: number, tagBits: number, sizes: [items: number, trials: number][] }} setting
 *   `tagBits` is even, and `sizes` are for each attack in order.
 * @returns {{ attack: string, unkeyed: number, keyed: number, noise: number, bound: number,
 *   theorem1: number }[]} Both bounds are for the most calls that a trial made, over all copies.
 */
export function attackDeletable({ buckets, tagBits, sizes }) {
  const params = { kind: 'deletable', buckets, slots: 4, tagBits, maxKicks: 500 };
  return Object.entries(ATTACKS).map(([attack, play], index) => {
    const random = new Random(`deletion ${attack}`);
    const [items, trials] = sizes[index];
    let [insertions, queries] = [0, 0];
    const wins = range(0, trials).map(() => {
      const key = randomKey(random);
      const filter = keyedFilter(params, random, key);
      const saved = filter.serialize();
      let copies = 0;
      const won = play(filter, items, () => {
        copies++;
        return DeletableFilter.deserialize(saved, { key });
      });
      insertions = Math.max(insertions, filter.adds + copies);
      queries = Math.max(queries, filter.operations - filter.adds);
      return Number(won);
    });
    // With the key known, each attack comes down to the offline search and three calls.
    const controls = range(0, 5).map(() => {
      const filter = keyedFilter(params, random, PUBLIC_KEY);
      return Number(evicts(filter, 'member', [offlineTwin(filter, 'member')]));
    });
    const asCuckoo = { ...params, kind: 'cuckoo' };
    return {
      attack,
      unkeyed: mean(controls),
      keyed: mean(wins),
      noise: noiseOf(wins),
      bound: bounds.correctness(params, { insertions, queries }).distance,
      theorem1: bounds.correctness(asCuckoo, { insertions, queries: insertions + queries })
        .falsePositive,
    };
  });
}
