// DeletableFilter against our cuckoo filter and against Set, and at a size that no Set reaches.
import { CuckooFilter, DeletableFilter, FilterKey } from 'keyed-filters';
import { digests, packedItems, stringsOf } from './support/items.mjs';
import { alternate, perItem, ratioOf, reportTargets } from './support/measure.mjs';

const key = FilterKey.generate();
const COUNT = 1e6;
const [members, others] = [0, 1].map((series) => packedItems('36-character ids', COUNT, series));
const out = new Uint8Array(COUNT);
const figures = [];

/** A job that calls one method on each of some strings. It keeps the answers, or V8 would drop the calls. */
const looping = (method, target, items) =>
  perItem(COUNT, () => {
    for (let i = 0; i < COUNT; i++) out[i] = target[method](items[i]) ? 1 : 0;
  });

for (const falsePositiveRate of [0.01, 1e-6]) {
  const cuckoo = CuckooFilter.from(members, { key, falsePositiveRate });
  const ours = DeletableFilter.from(members, { key, falsePositiveRate, trustedDeletes: true });
  const packed = (filter, method, items) => perItem(COUNT, () => filter[method](items, { out }));
  const strings = stringsOf(members);
  const times = await alternate(
    {
      'packed cuckoo': packed(cuckoo, 'hasMany', others),
      'packed query': packed(ours, 'hasMany', others),
      'packed delete': packed(ours, 'deleteMany', members),
      refill: packed(ours, 'addMany', members),
      'single cuckoo': looping('has', cuckoo, strings),
      'single query': looping('has', ours, strings),
      'single delete': looping('delete', ours, strings),
      again: packed(ours, 'addMany', members),
    },
    15,
  );
  const where = `trusted, at ${falsePositiveRate}`;
  for (const form of ['packed', 'single']) {
    for (const [call, atMost] of [
      ['query', 1.1],
      ['delete', 1.5],
    ]) {
      const what = `${where}: ${form} ${call} ÷ cuckoo query`;
      figures.push(ratioOf(what, times[`${form} ${call}`], times[`${form} cuckoo`], atMost));
    }
  }
  figures.push({
    what: `${where}: size ÷ cuckoo`,
    value: ours.byteLength / cuckoo.byteLength,
    atMost: 1.1,
  });
}

const BOUNDED = { key, capacity: COUNT, falsePositiveRate: 1e-6, maxOperations: 1e9, maxAdds: 1e7 };
const contenders = { ours: () => DeletableFilter.create(BOUNDED), Set: () => new Set() };
const jobs = {};
for (const [name, make] of Object.entries(contenders)) {
  let target;
  // New strings for each pass, as requests bring them: V8 keeps a string's hash once it has it.
  const pass = (method, items) => () => looping(method, target, stringsOf(items))();
  jobs[`${name} add`] = () => {
    target = make();
    return pass('add', members)();
  };
  jobs[`${name} hit`] = pass('has', members);
  jobs[`${name} miss`] = pass('has', others);
  jobs[`${name} delete`] = pass('delete', members);
}
const times = await alternate(jobs, 7);
for (const call of ['add', 'hit', 'miss', 'delete']) {
  figures.push(
    ratioOf(`bounded: single ${call} ÷ Set`, times[`ours ${call}`], times[`Set ${call}`], 1),
  );
}

const heap = () => {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
};
const before = heap();
const set = new Set(stringsOf(members));
figures.push(
  { what: 'bounded: bytes an item', value: contenders.ours().byteLength / COUNT, atMost: 8.5 },
  { what: 'Set: bytes an item', value: (heap() - before) / set.size },
);

function largestSet() {
  const numbers = new Set();
  try {
    while (numbers.size < 5e7) numbers.add(numbers.size);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
  return numbers.size;
}

const LARGE = 5e7;
const large = DeletableFilter.create({ ...BOUNDED, capacity: LARGE, maxAdds: LARGE });
for (const method of ['addMany', 'hasMany', 'deleteMany']) {
  let yes = 0;
  const pass = perItem(LARGE, () => {
    for (const batch of digests(LARGE, 0))
      yes += large[method](batch).includes(0) ? 0 : batch.data.length / 20;
  });
  figures.push({ what: `50M digests: ${method}, ns`, value: await pass() });
  if (yes !== LARGE) throw new Error(`${method} gave a wrong answer`);
}
figures.push(
  { what: '50M digests: bytes an item', value: large.byteLength / LARGE },
  { what: 'Set: millions of items at which it throws', value: largestSet() / 1e6 },
);
reportTargets('deletable', figures);
