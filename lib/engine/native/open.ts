import type { FilterParams } from '../../kinds/index.js';
import type { EngineTable, TableConfig } from '../table.js';
import type { Addon, Material, Opening } from './addon.js';
import { NativeTable } from './table.js';

type Opener<Params> = (
  addon: Addon,
  common: Opening,
  params: Params,
  config: TableConfig,
) => number;

const OPENERS: { [Params in FilterParams as Params['kind']]: Opener<Params> } = {
  bloom: (addon, common, { bits, hashes }, { maxSetBits }) =>
    addon.openBloom(...common, bits, hashes, maxSetBits),
  cuckoo: (addon, common, { buckets, slots, tagBits, maxKicks }) =>
    addon.openCuckoo(...common, buckets, slots, tagBits, maxKicks),
  deletable: (addon, common, { buckets, slots, tagBits, maxKicks }, { maxAdds }) =>
    addon.openDeletable(...common, buckets, slots, tagBits, maxKicks, maxAdds),
  static: (addon, common, { fingerprintBits, shards, segments, segmentLength, exceptions = 0 }) =>
    addon.openStatic(...common, fingerprintBits, shards, segments, segmentLength, exceptions),
};

export function openTable(
  addon: Addon,
  rank: number,
  config: TableConfig,
  material: Material,
): EngineTable {
  const { params, maxItemBytes, maxOperations, maxCount } = config;
  const owner = {};
  const common: Opening = [owner, rank, material, maxItemBytes, maxOperations, maxCount];
  const opener = OPENERS[params.kind] as Opener<FilterParams>;
  return new NativeTable(addon, owner, opener(addon, common, params, config), config.normalize);
}
