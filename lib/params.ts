import { integer, type Options, oneOf, optionalInteger, readOptions, refuse } from './validate.js';

/** The shape of a Bloom filter. */
export interface BloomParams {
  readonly kind: 'bloom';
  /** The table's size in bits, from 2 to 2^43. */
  readonly bits: number;
  /** How many bits each item sets, from 1 to 128. */
  readonly hashes: number;
}

/** The shape of a cuckoo filter. */
export interface CuckooParams {
  readonly kind: 'cuckoo';
  /** From 1 to 2^38. Any number works, not only powers of two. */
  readonly buckets: number;
  /** Tags per bucket: 1, 2, 4 or 8. */
  readonly slots: number;
  /** From 4 to 64. */
  readonly tagBits: number;
  /** Evictions tried before the filter counts as full, from 1 to 100,000. */
  readonly maxKicks: number;
}

export type FilterParams = BloomParams | CuckooParams;

/** {@link FilterParams}, where `maxKicks` may be left at its default. */
export type FilterParamsInput =
  BloomParams | (Omit<CuckooParams, 'maxKicks'> & { readonly maxKicks?: number });

export type Kind = FilterParams['kind'];

export const KINDS: readonly Kind[] = ['bloom', 'cuckoo'];
export const MAX_BITS = 2 ** 43;
export const MAX_HASHES = 128;
export const MAX_BUCKETS = 2 ** 38;
export const MIN_TAG_BITS = 4;
export const MAX_TAG_BITS = 64;
export const DEFAULT_SLOTS = 4;
export const DEFAULT_MAX_KICKS = 500;
export const STASH_BYTES = 8;
export const MAX_ITEM_BYTES = 16 * 1024 * 1024;

export const PARAM_NAMES: Record<Kind, readonly string[]> = {
  bloom: ['bits', 'hashes'],
  cuckoo: ['buckets', 'slots', 'tagBits', 'maxKicks'],
};

export function paramsFrom(kind: Kind, options: Options): FilterParams {
  if (kind === 'bloom') {
    return {
      kind,
      bits: integer('bits', options.bits, 2, MAX_BITS),
      hashes: integer('hashes', options.hashes, 1, MAX_HASHES),
    };
  }
  return {
    kind,
    buckets: integer('buckets', options.buckets, 1, MAX_BUCKETS),
    slots: oneOf(
      'slots',
      options.slots === undefined ? DEFAULT_SLOTS : options.slots,
      [1, 2, 4, 8],
    ),
    tagBits: integer('tagBits', options.tagBits, MIN_TAG_BITS, MAX_TAG_BITS),
    maxKicks: optionalInteger('maxKicks', options.maxKicks, 1, 100_000) ?? DEFAULT_MAX_KICKS,
  };
}

export function readParams(value: unknown): FilterParams {
  const known = ['kind', ...PARAM_NAMES.bloom, ...PARAM_NAMES.cuckoo];
  const options = readOptions(value, known, 'params');
  const kind = oneOf('params.kind', options.kind, KINDS);
  refuse(options, PARAM_NAMES[kind === 'bloom' ? 'cuckoo' : 'bloom'], `with kind "${kind}"`);
  return paramsFrom(kind, options);
}

export function readMaxItemBytes(value: unknown): number {
  return optionalInteger('maxItemBytes', value, 1, MAX_ITEM_BYTES) ?? 65_536;
}

/** The size of what `reveal()` returns. */
export function tableBytes(params: FilterParams): number {
  return params.kind === 'bloom'
    ? Math.ceil(params.bits / 8)
    : Math.ceil((params.buckets * params.slots * params.tagBits) / 8) + STASH_BYTES;
}

/** Binds subkeys to a shape, so that no two shapes ever share a PRF. */
export function labelOf(params: FilterParams): string {
  return params.kind === 'bloom'
    ? `keyed-filters/1 bloom ${params.bits} ${params.hashes}`
    : `keyed-filters/1 cuckoo ${params.buckets} ${params.slots} ${params.tagBits} ${params.maxKicks}`;
}

/** The most PRF words that one call can need. */
export function wordsPerCall(params: FilterParams): number {
  return params.kind === 'bloom' ? params.hashes : params.maxKicks + 3;
}
