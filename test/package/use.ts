// Compiled against the installed package, never run.
import {
  BloomFilter,
  CuckooFilter,
  DeletableFilter,
  type Filter,
  FilterFullError,
  FilterKey,
  loadFilter,
  RotatingFilter,
  ScalableBloomFilter,
  StaticFilter,
  watchFilter,
} from 'keyed-filters';
import { plan } from 'keyed-filters/bounds';
import { hasAddress, hasDomain, readList } from 'keyed-filters/lists';
import { RedisBloomFilter, type RedisClient, RedisRotatingFilter } from 'keyed-filters/redis';

export async function use(client: RedisClient): Promise<unknown[]> {
  const key = FilterKey.fromString(process.env.KEY);
  const sizing = { key, capacity: 10, falsePositiveRate: 0.1 };
  const bloom = BloomFilter.create({ key, bits: 100, hashes: 3 });
  const cuckoo = CuckooFilter.from(['a', 1, 2n], { key, falsePositiveRate: 0.1, frozen: true });
  const filters: Filter[] = [
    RotatingFilter.create({ ...sizing, onRotate: ({ reason }) => reason.length }),
    ScalableBloomFilter.create({ key, initialCapacity: 1, falsePositiveRate: 0.1 }),
    await loadFilter('path', { key }),
  ];
  const results: Uint8Array = bloom.hasMany({ data: new Uint8Array(8), width: 4 });
  // @ts-expect-error A bare string is not a batch.
  bloom.addMany('abc');
  // @ts-expect-error Sizing needs a rate.
  BloomFilter.create({ key, capacity: 1 });
  // @ts-expect-error Cuckoo filters do not merge.
  cuckoo.merge(cuckoo);
  for await (const name of readList('hosts', { format: 'hosts' })) name satisfies string;
  for await (const hash of readList('ranges', { format: 'pwned' })) hash satisfies Uint8Array;
  (await CuckooFilter.fromAsync(readList('list'), sizing)).clone() satisfies CuckooFilter;
  const fixed = await StaticFilter.fromAsync(readList('list'), { key, falsePositiveRate: 0.1 });
  fixed.clone().params.fingerprintBits satisfies number;
  const rows = DeletableFilter.from(['a'], { key, falsePositiveRate: 0.1, maxOperations: 9 });
  rows.clone().guarantee().anyWrongAnswer satisfies number;
  DeletableFilter.create({ ...sizing, trustedDeletes: true }).delete('a') satisfies boolean;
  // @ts-expect-error It needs one of its two promises.
  DeletableFilter.create(sizing);
  hasDomain(bloom, 'a') satisfies boolean;
  const kept = await RotatingFilter.open('path', { ...sizing, previousKeys: [key] });
  kept.flush() satisfies Promise<void>;
  const watched = await watchFilter('path', {
    key,
    mapped: true,
    accept: (next) => next.count > 0,
  });
  hasAddress(watched, '::1') satisfies boolean;
  watched.stats().failedReloads satisfies number;
  // @ts-expect-error A watched filter takes no adds.
  watched.add('a');
  hasDomain(
    await RedisBloomFilter.open({ key, client, name: 'a' }),
    'a',
  ) satisfies Promise<boolean>;
  return [
    filters,
    results,
    bloom.params.hashes +
      cuckoo.params.tagBits +
      plan({ kind: 'bloom', operations: 1, falsePositiveRate: 0.1 }).bytes,
    new FilterFullError().code satisfies 'ERR_FILTER_FULL',
    await RedisBloomFilter.create({ ...sizing, client, name: 'a' }),
    (await RedisRotatingFilter.create({ ...sizing, client, name: 'a', maxAgeMs: 1 })).params.slots,
  ];
}
