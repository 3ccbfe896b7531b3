// Getting past a cache guard by repeating its false positives.
//
// The client has no key and never sees the table. It learns only which of its requests reached the
// database, as their response times would tell it. It tries new names, and then repeats the slow ones.
import { BloomFilter } from 'keyed-filters';
import { Random } from '../support/random.mjs';
import { randomKey } from './keyed.mjs';

/**
 * @param {{ rows: number, probes: number, maxOperations?: number }} setting The rate is 1%.
 * @returns {{ bytes: number, found: number, reaching: number }} `reaching` is the share of as many
 *   further requests that reach the database.
 */
export function attackGuard({ rows, probes, maxOperations }) {
  const random = new Random('cache guard');
  const names = (prefix, length) => Array.from({ length }, (_, i) => `${prefix}-${i}`);
  const guard = BloomFilter.from(names('row', rows), {
    key: randomKey(random),
    salt: random.bytes(16),
    falsePositiveRate: 0.01,
    maxOperations,
  });
  const slow = names('probe', probes).filter((name) => guard.has(name));
  const flood = names('flood', probes).map((name, i) => slow[i % slow.length] ?? name);
  const reaching = flood.filter((name) => guard.has(name)).length / probes;
  return { bytes: guard.byteLength, found: slow.length, reaching };
}
