// Experiment 6: a deletable filter held full while its items are replaced, one at a time.
import { DeletableFilter } from 'keyed-filters';
import { Random } from '../support/random.mjs';
import { randomKey } from './keyed.mjs';

/**
 * Fills a filter with `held` items. Each step then deletes one at random and adds a new one.
 * @param {object} options For `create`, less the key and salt. @param {number} held @param {number} steps
 * @returns {{ refused: number, lost: number, load: number, rate: number }} `lost` counts the
 *   false negatives, and `rate` is measured at the end, on a million unseen items or one for each step.
 */
export function churn(options, held, steps) {
  const random = new Random(`churn ${JSON.stringify(options)} ${held}`);
  const filter = DeletableFilter.create({
    ...options,
    key: randomKey(random),
    salt: random.bytes(16),
  });
  const word = new Float64Array(1);
  const item = new Uint8Array(word.buffer);
  let next = 0;
  let refused = 0;
  const addNew = () => {
    for (;;) {
      word[0] = next++;
      try {
        filter.add(item);
        return word[0];
      } catch (error) {
        if (error.code !== 'ERR_FILTER_FULL' || ++refused > steps) throw error;
      }
    }
  };
  const members = Float64Array.from({ length: held }, addNew);
  let lost = 0;
  for (let step = 0; step < steps; step++) {
    const place = random.below(held);
    word[0] = members[place];
    if (!filter.delete(item)) lost++;
    members[place] = addNew();
  }
  const found = (numbers) =>
    filter.hasMany({ data: new Uint8Array(numbers.buffer), width: 8 }).reduce((a, b) => a + b, 0);
  const unseen = new Float64Array(Math.min(1e6, steps)).map((_, i) => -1 - i);
  const result = {
    refused,
    lost: lost + held - found(members),
    load: held / (filter.params.buckets * filter.params.slots),
    rate: found(unseen) / unseen.length,
  };
  filter.close();
  return result;
}
