// The public option types.
import type { BuildProgress } from '../batch/static/async.js';
import type { EngineName } from '../engine/engine.js';
import type { Item, ItemOptions } from '../items/item.js';
import type { Items } from '../items/packed.js';
import type { FilterKey } from '../keys/key.js';
import type { FilePath } from '../storage/paths.js';
import type { BudgetCallback } from '../tables/settings.js';

/** What every kind takes, both to be created and to be loaded. Only `name` is saved. */
export interface RuntimeOptions {
  readonly key: FilterKey;
  /**
   * Up to 255 bytes, saved and authenticated. On loading, a file with another name or with none is
   * refused, so that no other filter under the same key can stand in for it.
   */
  readonly name?: string;
  /** By default `'native'` where it works, else `'js'`. Results are the same. */
  readonly engine?: EngineName;
  /** The most memory for tables. By default, all that this process may use. */
  readonly maxBytes?: number;
}

export interface PreviousKeys {
  /** Other keys that the file may be under. A rotating filter needs each for as long as `keyIds` lists it. */
  readonly previousKeys?: readonly FilterKey[];
}

interface BudgetOptions extends RuntimeOptions {
  /** Without it, a call past the budget throws `BudgetExceededError`. */
  readonly onBudgetExceeded?: BudgetCallback;
}

export interface LoadOptions extends BudgetOptions, PreviousKeys {}

export interface CommonOptions extends BudgetOptions, ItemOptions {
  /** 16 bytes; random by default. Give one only to make filters that will be merged. */
  readonly salt?: Uint8Array;
}

/** Sizing by what you need. */
export interface CapacityOptions {
  /** How many distinct items must fit. */
  readonly capacity: number;
  /**
   * The highest chance that an item the filter has never seen tests positive. With
   * `maxOperations`: the highest chance that anyone meets even one false positive.
   */
  readonly falsePositiveRate: number;
  /** How many `add` and `has` calls the promise covers. Each item of a batch is one. */
  readonly maxOperations?: number;
}

export interface BloomShape {
  readonly bits: number;
  readonly hashes: number;
}

export interface CuckooShape {
  readonly buckets: number;
  /** 1, 2, 4 (the default) or 8. */
  readonly slots?: number;
  readonly tagBits: number;
  /** Default 500. */
  readonly maxKicks?: number;
}

interface CuckooCapacityOptions extends CapacityOptions {
  /** 4 (the default) or 8. Eight is smaller once tags pass about 30 bits, and slower. */
  readonly slots?: number;
}

export type BloomOptions = CommonOptions & (CapacityOptions | BloomShape);
export type CuckooOptions = CommonOptions & (CuckooCapacityOptions | CuckooShape);

interface BoundedDeletes extends CuckooCapacityOptions {
  /** In this many adds, queries and deletes, every answer is exact, except with chance `falsePositiveRate`. */
  readonly maxOperations: number;
  /** How many of them may be adds, refused ones included. By default all; fewer make the table smaller. */
  readonly maxAdds?: number;
  readonly trustedDeletes?: false;
}

interface TrustedDeletes {
  /** Your promise to delete only items that you added, once for each add. */
  readonly trustedDeletes: true;
  readonly maxOperations?: undefined;
}

export type DeletableOptions = CommonOptions &
  (BoundedDeletes | (TrustedDeletes & (CuckooCapacityOptions | CuckooShape)));

export type StaticOptions = CommonOptions &
  Omit<CapacityOptions, 'capacity'> & {
    /** Items that test absent for certain, also if the list has them. Each takes 16 bytes. */
    readonly except?: Items;
  };

export interface StaticAsyncOptions extends Omit<StaticOptions, 'except'>, AbortOptions {
  /** Items that test absent for certain, also if the list has them. It may be a `readList`. */
  readonly except?: AsyncIterable<Item | Items> | Items;
  /** The memory for PRF words, at 32 bytes an item, past which they go to disk. Default 256 MiB. */
  readonly maxBuildBytes?: number;
  /** Where they then go, at 16 bytes an item. Default `os.tmpdir()`. */
  readonly tempDir?: FilePath;
  readonly onProgress?: (progress: BuildProgress) => void;
}

/** The options of `fromAsync`. */
export type BuildOptions<T> = T & {
  /** Refuse every later add. It changes neither the size nor any figure. */
  readonly frozen?: boolean;
};

/** The options of `from`, where `capacity` defaults to the number of items. */
export type FromOptions<T> = T extends CapacityOptions
  ? BuildOptions<Omit<T, 'capacity'> & { readonly capacity?: number }>
  : BuildOptions<T>;

export interface BatchOptions {
  /** Where to write the results. It may be longer than the batch. */
  readonly out?: Uint8Array;
}

export interface AbortOptions {
  readonly signal?: AbortSignal;
}

export interface MappingOptions {
  /**
   * Keeps the table in memory once, however many processes of this user load it. The filter is then
   * read-only. For Bloom, cuckoo, static and deletable filters, on the native engine.
   */
  readonly mapped?: boolean;
  /** Where the copy that is mapped goes. All the processes need the same. Default `os.tmpdir()`. */
  readonly tempDir?: FilePath;
}

export interface SaveOptions extends AbortOptions {
  /** The file's permissions, whatever the umask. Default `0o600`. On Windows it keeps nobody out. */
  readonly mode?: number;
}
