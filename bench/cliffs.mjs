// Costs that an attacker could set off: refusals, and the first async batch after a turn.
import {
  BloomFilter,
  CuckooFilter,
  FilterKey,
  RotatingFilter,
  ScalableBloomFilter,
} from 'keyed-filters';
import { packedItems } from './support/items.mjs';
import { alternate, reportTargets, summarize, time } from './support/measure.mjs';

const key = FilterKey.generate();
const falsePositiveRate = 1e-9;
const sizing = { key, capacity: 1000, falsePositiveRate };
const FULL = {
  bloom: BloomFilter.create(sizing),
  cuckoo: CuckooFilter.create(sizing),
  scalable: ScalableBloomFilter.create({
    key,
    initialCapacity: 10,
    falsePositiveRate,
    maxBytes: 1e5,
  }),
  rotating: RotatingFilter.create({ ...sizing, maxAgeMs: 1e9 }),
  'rotating, 64 generations': RotatingFilter.create({ ...sizing, maxAgeMs: 1e9, generations: 64 }),
  'rotating, budget spent': RotatingFilter.create({ ...sizing, maxAgeMs: 1e9, maxOperations: 500 }),
};

/** @type {(filter: object, from: number, count: number) => number} How many adds were refused. */
function offer(filter, from, count) {
  let refused = 0;
  for (let item = from; item < from + count; item++) {
    try {
      filter.add(`item-${item}`);
    } catch (error) {
      if (!/FILTER_FULL|BUDGET_EXCEEDED/.test(error.code)) throw error;
      refused++;
    }
  }
  return refused;
}

for (const filter of Object.values(FULL)) offer(filter, 0, 70_000);
const refusing = (filter) => () =>
  time(() => {
    if (offer(filter, 1e6, 2000) < 2000) throw new Error('The filter is not full');
  });
const ms = await alternate(
  Object.fromEntries(Object.entries(FULL).map(([name, filter]) => [name, refusing(filter)])),
  21,
);

/** @type {(job: () => Promise<unknown>) => Promise<number>} The longest gap between 1 ms timers. */
async function worstDelay(job) {
  let [last, worst] = [performance.now(), 0];
  const look = () => {
    worst = Math.max(worst, performance.now() - last);
    last = performance.now();
  };
  const timer = setInterval(look, 1);
  await job();
  look();
  clearInterval(timer);
  return worst;
}

const items = packedItems('36-character ids', 2e5, 0);
const delays = { byHand: [], byAge: [] };
for (const [how, samples] of Object.entries(delays)) {
  let now = 0;
  const aging = how === 'byAge' ? { maxAgeMs: 1000, clock: () => now } : {};
  const filter = RotatingFilter.create({ key, capacity: 5e7, falsePositiveRate, ...aging });
  for (let turn = 0; turn < 9; turn++) {
    now += 1000;
    if (how === 'byHand') filter.rotate();
    samples.push(await worstDelay(() => filter.addManyAsync(items)));
  }
  filter.close();
}

reportTargets('cliffs', [
  { what: 'a refused add on a Bloom filter, µs', value: ms.bloom / 2 },
  ...Object.keys(FULL)
    .slice(1)
    .map((name) => ({ what: `refusal ÷ that, ${name}`, value: ms[name] / ms.bloom, atMost: 2 })),
  ...[
    ['after rotate()', delays.byHand],
    ['that turns by age', delays.byAge],
  ].flatMap(([when, samples]) => [
    {
      what: `event-loop delay of an async batch ${when}, median, ms`,
      value: summarize(samples).median,
      atMost: 10,
    },
    { what: '  the worst of nine', value: Math.max(...samples), atMost: 10 },
  ]),
]);
