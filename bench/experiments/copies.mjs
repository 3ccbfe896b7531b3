// Experiment 5: forging false positives with restored copies, which Theorem 1 does not cover.
//
// The adversary has no key. It may restore a copy, add one item to it and read the table, which
// shows that item's bits. It does so for its targets, and then for other items until those cover
// the targets' bits. Then it adds those others to the original.
import { BloomFilter } from 'keyed-filters';
import { Random } from '../support/random.mjs';
import { randomKey } from './keyed.mjs';

/** @type {(table: Uint8Array) => number[]} */
function setBits(table) {
  const bits = [];
  for (let at = 0; at < table.length; at++) {
    for (let byte = table[at]; byte !== 0; byte &= byte - 1)
      bits.push(8 * at + 31 - Math.clz32(byte & -byte));
  }
  return bits;
}

/**
 * @param {{ capacity: number, targets: number, sameSalt: boolean }} setting Without `sameSalt`,
 *   each "copy" is built anew under a salt of its own.
 * @returns {{ forged: number, operations: number, anyFalsePositive: number, unseenMatches: number }}
 *   `operations` is summed over all copies, and `unseenMatches` is among 100,000 new items.
 */
export function forgeWithCopies({ capacity, targets, sameSalt }) {
  const random = new Random('copies');
  const options = { key: randomKey(random), capacity, maxOperations: 1e9, falsePositiveRate: 1e-6 };
  const original = BloomFilter.create({ ...options, salt: random.bytes(16) });
  const saved = original.serialize();
  const { bits, hashes } = original.params;
  let operations = 0;
  const bitsOf = (item) => {
    const copy = sameSalt
      ? BloomFilter.deserialize(saved, { key: options.key })
      : BloomFilter.create({ key: options.key, bits, hashes, salt: random.bytes(16) });
    copy.add(item);
    operations++;
    const found = setBits(copy.reveal());
    copy.close();
    return found;
  };

  const wanted = Array.from({ length: targets }, (_, i) => `target-${i}`);
  const missing = new Set(wanted.flatMap(bitsOf));
  for (let item = 0; missing.size > 0 && !original.isFull; item++) {
    if (bitsOf(item).filter((bit) => missing.delete(bit)).length > 0) original.add(item);
  }
  const matches = (items) => original.hasMany(items).reduce((sum, answer) => sum + answer, 0);
  const forged = matches(wanted);
  return {
    forged,
    operations: operations + original.operations,
    anyFalsePositive: original.guarantee().anyFalsePositive,
    unseenMatches: matches(Array.from({ length: 1e5 }, (_, i) => `unseen-${i}`)),
  };
}
