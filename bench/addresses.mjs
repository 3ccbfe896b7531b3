// hasAddress beside net.BlockList, and a static filter with a million exceptions beside one with none.
import { BlockList } from 'node:net';
import { Readable } from 'node:stream';
import { FilterKey, StaticFilter } from 'keyed-filters';
import { hasAddress, readList } from 'keyed-filters/lists';
import { packedItems, stringsOf } from './support/items.mjs';
import { alternate, perItem, ratioOf, reportTargets } from './support/measure.mjs';
import { Random } from './support/random.mjs';

const [RANGES, LOOKUPS, COUNT] = [10_000, 5000, 1e6];
const options = { key: FilterKey.generate(), falsePositiveRate: 1e-9 };
const random = new Random('addresses');
const FAMILIES = {
  ipv4: { address: () => random.bytes(4).join('.'), shortest: 20 },
  ipv6: { address: () => random.bytes(16).toString('hex').match(/..../g).join(':'), shortest: 40 },
};
const figures = [];

for (const [family, { address, shortest }] of Object.entries(FAMILIES)) {
  const ranges = Array.from({ length: RANGES }, (_, i) => [address(), shortest + (i % 9)]);
  const blockList = new BlockList();
  for (const range of ranges) blockList.addSubnet(...range, family);
  const text = Buffer.from(ranges.map((range) => range.join('/')).join('\n'));
  const list = readList(Readable.from([text]), { format: 'addresses', onWarning() {} });
  const filter = await StaticFilter.fromAsync(list, options);
  const asked = Array.from({ length: LOOKUPS }, address);
  const ns = await alternate(
    {
      ours: perItem(LOOKUPS, () => asked.filter((each) => hasAddress(filter, each))),
      theirs: perItem(LOOKUPS, () => asked.filter((each) => blockList.check(each, family))),
    },
    5,
  );
  figures.push(ratioOf(`${family}, 10,000 ranges: hasAddress ÷ BlockList`, ns.ours, ns.theirs, 1));
}

const [members, others, except] = [0, 1, 2].map((series) =>
  packedItems('36-character ids', COUNT, series),
);
const filters = [undefined, except].map((each) =>
  StaticFilter.from(members, { ...options, except: each }),
);
for (const [what, packed, atMost] of [
  ['miss', others, 1.05],
  ['hit', members],
]) {
  const strings = stringsOf(packed);
  for (const [form, job] of Object.entries({
    has: (filter) => strings.reduce((sum, item) => sum + filter.has(item), 0),
    hasMany: (filter) => filter.hasMany(packed),
  })) {
    const [without, within] = filters.map((filter) => perItem(COUNT, () => job(filter)));
    const ns = await alternate({ without, within }, 9);
    figures.push(
      ratioOf(`${form}, a ${what}: a million exceptions ÷ none`, ns.within, ns.without, atMost),
    );
  }
}
reportTargets('addresses', figures);
