// What is fixed about a filter in Redis: its shape, its keys, and the record that describes it.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { type SizingGoal, sizingFor, tableSearch } from '../bounds/sizing.js';
import { encodeText } from '../engine/js/text.js';
import type { ItemRules } from '../items/item.js';
import { isNewInVersion2 } from '../items/normalize.js';
import { deriveAuthKey, type FilterKey } from '../keys/key.js';
import type { BloomParams } from '../kinds/bloom.js';
import {
  CorruptFilterError,
  rangeError,
  unsupportedVersion,
  WrongKeyError,
} from '../support/errors.js';
import { randomSalt } from '../tables/definition.js';
import { SHARD_HEADER_BITS } from './scripts.js';

const NEWEST_VERSION = 2;
export const MAX_SHARDS = 65_536;
/** Redis allocates or moves a shard of this size in about the time that it runs a batch. */
const PREFERRED_SHARD_BITS = 8 * 2 ** 21;
/** A Redis string ends at 512 MiB. */
const MAX_SHARD_BITS = 2 ** 32 - SHARD_HEADER_BITS;

export interface Layout extends ItemRules {
  readonly version: number;
  readonly keyId: string;
  readonly salt: string;
  readonly capacity: number;
  readonly falsePositiveRate: number;
  readonly shards: number;
  /** These three are for each shard. */
  readonly bits: number;
  readonly hashes: number;
  readonly maxSetBits: number;
}

/** No shard gets more of n items, except with chance 2^-40 (Bernstein's inequality). */
function shardCapacity(n: number, shards: number): number {
  const exponent = Math.log(shards) + 40 * Math.LN2;
  const mean = n / shards;
  const excess = exponent / 3 + Math.sqrt((exponent / 3) ** 2 + 2 * mean * exponent);
  return Math.min(n, Math.ceil(mean + excess));
}

/** Enough to spread over a cluster, unless they would be so small that unevenness is dear. */
function defaultShards({ capacity, falsePositiveRate }: SizingGoal): number {
  const bits = (-capacity * Math.log(falsePositiveRate)) / Math.LN2 ** 2;
  const spread = Math.min(16, Math.ceil(capacity / 1000));
  return Math.min(MAX_SHARDS, Math.max(spread, Math.ceil(bits / PREFERRED_SHARD_BITS)));
}

export function newLayout(
  goal: SizingGoal,
  rules: ItemRules,
  key: FilterKey,
  shards: number = defaultShards(goal),
): Layout {
  const { capacity, falsePositiveRate } = goal;
  const each = { capacity: shardCapacity(capacity, shards), falsePositiveRate };
  const sizing = sizingFor(tableSearch('bloom'), each, rules.maxItemBytes);
  const { bits, hashes } = sizing.params as BloomParams;
  if (bits > MAX_SHARD_BITS) {
    throw rangeError(
      'ERR_TABLE_TOO_LARGE',
      `Each of ${shards} shards would pass Redis's limit of 512 MiB. Use more shards.`,
    );
  }
  const shape = { shards, bits, hashes, maxSetBits: sizing.maxSetBits as number };
  const definition = {
    version: isNewInVersion2(rules.normalize) ? 2 : 1,
    keyId: key.id,
    salt: randomSalt(),
  };
  return { ...definition, capacity, falsePositiveRate, ...shape, ...rules };
}

export function totalBytes({ shards, bits }: Pick<Layout, 'shards' | 'bits'>): number {
  return shards * Math.ceil((SHARD_HEADER_BITS + bits) / 8);
}

export function labelOf({ shards, bits, hashes }: Layout): string {
  return `keyed-filters/1 redis ${shards} ${bits} ${hashes}`;
}

/** Percent-encoded, so that no name can reach another's keys or, by braces, pin all to one node. */
export function recordKey(name: string): string {
  const bytes = Buffer.alloc(3 * name.length);
  const text = bytes.toString('latin1', 0, encodeText(name, 0, name.length, bytes, 0));
  const escaped = text.replace(
    /[^\w.-]/g,
    (byte) => `%${Buffer.from(byte, 'latin1').toString('hex')}`,
  );
  return `keyed-filters:${escaped}`;
}

/** The salt keeps apart the shards of racing creators, and of a filter that was made anew. */
export function shardKey(record: string, { salt }: Layout, shard: number): string {
  return `${record}:${salt}:${shard}`;
}

/** It covers the Redis key too, so that one filter's record cannot stand in for another's. */
function tagOf(record: string, json: string, layout: Layout, key: FilterKey): Buffer {
  const authKey = deriveAuthKey(key, labelOf(layout), Buffer.from(layout.salt, 'hex'));
  return Buffer.from(createHmac('sha256', authKey).update(`${record}\n${json}`).digest('hex'));
}

export function encodeLayout(record: string, layout: Layout, key: FilterKey): string {
  const json = JSON.stringify(layout);
  return `${json}\n${tagOf(record, json, layout, key)}`;
}

export function decodeLayout(record: string, stored: string, key: FilterKey): Layout {
  const damaged = (): Error =>
    new CorruptFilterError(`The record at ${record} was altered, or is not a filter's.`);
  const [, json = '', tag = ''] = /^(.*)\n(.*)$/.exec(stored) ?? [];
  let layout: Layout;
  try {
    layout = { ...JSON.parse(json) };
  } catch {
    throw damaged();
  }
  if (Number.isInteger(layout.version) && layout.version > NEWEST_VERSION) {
    throw unsupportedVersion(layout.version, NEWEST_VERSION);
  }
  const { keyId, salt, shards, bits, hashes } = layout;
  const isHex = (value: unknown): boolean => typeof value === 'string' && /^[0-9a-f]+$/.test(value);
  if (![keyId, salt, tag].every(isHex) || ![shards, bits, hashes].every(Number.isInteger)) {
    throw damaged();
  }
  if (keyId !== key.id) throw new WrongKeyError(keyId, key.id);
  const expected = tagOf(record, json, layout, key);
  if (tag.length !== expected.length || !timingSafeEqual(Buffer.from(tag), expected))
    throw damaged();
  return layout;
}
