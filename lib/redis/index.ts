/// <reference types="node" preserve="true" />

import { batchAsync } from '../batch/async.js';
import { ADD, type EngineName, HAS } from '../engine/engine.js';
import { TRUSTED } from '../filters/filter.js';
import type { AbortOptions, BatchOptions } from '../filters/options.js';
import type { Item, ItemOptions } from '../items/item.js';
import type { Normalization } from '../items/normalize.js';
import type { Items } from '../items/packed.js';
import type { FilterKey } from '../keys/key.js';
import { typeError, wrongThis } from '../support/errors.js';
import type { RedisClient } from './client.js';
import { totalBytes } from './layout.js';
import type { Remote } from './remote.js';
import { createRemote, openRemote, removeRemote } from './setup.js';

export { FilterNotFoundError, RedisTimeoutError } from '../support/errors.js';
export type { RedisClient } from './client.js';

export interface RedisOpenOptions {
  /** It stays yours: the filter never connects or closes it. */
  readonly client: RedisClient;
  /** Any string. */
  readonly name: string;
  readonly key: FilterKey;
  readonly engine?: EngineName;
  /** How long to wait for each reply before `RedisTimeoutError`. Default 5,000. */
  readonly timeoutMs?: number;
}

export interface RedisCreateOptions extends RedisOpenOptions, ItemOptions {
  /** How many distinct items must fit. */
  readonly capacity: number;
  /** The highest chance that an item the filter has never seen tests positive. */
  readonly falsePositiveRate: number;
  /** How many Redis keys to spread over. By default up to 16, or more to keep each near 2 MiB. */
  readonly shards?: number;
  /** The most memory to take in Redis. By default there is no limit. */
  readonly maxBytes?: number;
}

/** Its shape. `bits` and `hashes` are those of each shard. */
export interface RedisParams {
  readonly shards: number;
  readonly bits: number;
  readonly hashes: number;
}

export interface RedisStatus {
  /** How many adds returned `true`, on all clients. */
  readonly count: number;
  /** The chance for an item that it has never seen, from its present state. */
  readonly falsePositiveRate: number;
  /** Whether any shard now refuses absent items. */
  readonly isFull: boolean;
}

/**
 * A Bloom filter that many servers share through Redis or Redis Cluster, with no module.
 * The PRF runs in this process: Redis sees bit positions, never a key or an item.
 *
 * @example
 * const seen = await RedisBloomFilter.create({
 *   client, name: 'nonces', key, capacity: 1e7, falsePositiveRate: 1e-9,
 * });
 * if (!(await seen.add(nonce))) reject('replayed');
 */
export class RedisBloomFilter {
  readonly #remote: Remote;

  private constructor(token: symbol, remote: unknown) {
    if (token !== TRUSTED) {
      throw typeError('ERR_INVALID_ARG_TYPE', 'Use RedisBloomFilter.create() or .open().');
    }
    this.#remote = remote as Remote;
  }

  static #own(filter: RedisBloomFilter): Remote {
    if (!(#remote in Object(filter))) throw wrongThis('RedisBloomFilter');
    return filter.#remote;
  }

  /** Creates the filter, or opens it if it exists with the same options. Safe to race. */
  static async create(options: RedisCreateOptions): Promise<RedisBloomFilter> {
    return new RedisBloomFilter(TRUSTED, await createRemote(options));
  }

  /** Opens a filter that exists. @throws `FilterNotFoundError` if none does. */
  static async open(options: RedisOpenOptions): Promise<RedisBloomFilter> {
    return new RedisBloomFilter(TRUSTED, await openRemote(options));
  }

  /** Deletes a filter, even one that has lost shards. Returns whether there was one. */
  static remove(options: RedisOpenOptions): Promise<boolean> {
    return removeRemote(options);
  }

  /** `true` if the item was absent. Of clients that race to add it, exactly one gets `true`. */
  async add(item: Item): Promise<boolean> {
    return (await batchAsync(RedisBloomFilter.#own(this), ADD, [item], undefined))[0] === 1;
  }

  /** `false`: the item was never added. `true`: it was, or this is a false positive. */
  async has(item: Item): Promise<boolean> {
    return (await batchAsync(RedisBloomFilter.#own(this), HAS, [item], undefined))[0] === 1;
  }

  /**
   * What a loop of `add` would return. Shards are written at once, so after a lost connection, or
   * when another client fills a shard meanwhile, items past `processed` may have been stored too.
   */
  async addMany(items: Items, options?: BatchOptions & AbortOptions): Promise<Uint8Array> {
    return batchAsync(RedisBloomFilter.#own(this), ADD, items, options);
  }

  /** What a loop of `has` would return, as 0 and 1. */
  async hasMany(items: Items, options?: BatchOptions & AbortOptions): Promise<Uint8Array> {
    return batchAsync(RedisBloomFilter.#own(this), HAS, items, options);
  }

  /** Reads every shard's counters. */
  async status(): Promise<RedisStatus> {
    const remote = RedisBloomFilter.#own(this);
    remote.assertUsable();
    const { shards, bits, hashes, maxSetBits } = remote.shards.layout;
    const states = await remote.shards.states();
    return {
      count: states.reduce((sum, { count }) => sum + count, 0),
      falsePositiveRate:
        states.reduce((sum, { setBits }) => sum + (setBits / bits) ** hashes, 0) / shards,
      isFull: states.some(({ setBits }) => setBits + hashes > maxSetBits),
    };
  }

  get params(): RedisParams {
    const { shards, bits, hashes } = RedisBloomFilter.#own(this).shards.layout;
    return { shards, bits, hashes };
  }

  get capacity(): number {
    return RedisBloomFilter.#own(this).shards.layout.capacity;
  }

  get maxItemBytes(): number {
    return RedisBloomFilter.#own(this).rules.maxItemBytes;
  }

  get normalize(): Normalization[] {
    return [...RedisBloomFilter.#own(this).rules.normalize];
  }

  /** The size of its shards in Redis. */
  get byteLength(): number {
    return totalBytes(this.params);
  }

  /** Wipes this process's subkeys. The filter stays in Redis, and the client stays open. */
  close(): void {
    RedisBloomFilter.#own(this).close();
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
