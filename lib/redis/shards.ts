// A filter's shards in Redis. They are sent positions, never items.
import { ADD, type Verb } from '../engine/engine.js';
import { CorruptFilterError } from '../support/errors.js';
import type { Connection, Script } from './client.js';
import { type Layout, shardKey } from './layout.js';
import * as scripts from './scripts.js';

export interface ShardState {
  readonly setBits: number;
  readonly count: number;
}

/** How many shards are worked on at once. More would only queue, and eat into the timeout. */
const SHARDS_AT_ONCE = 64;

export class Shards {
  /** The set bits that each shard was last known to have. */
  readonly #setBits: number[];

  constructor(
    private readonly connection: Connection,
    readonly record: string,
    readonly layout: Layout,
  ) {
    this.#setBits = Array(layout.shards).fill(0);
  }

  async #run(script: Script, shard: number, args?: string[]): Promise<string> {
    const key = shardKey(this.record, this.layout, shard);
    const reply = await this.connection.run(script, key, args);
    if (reply !== scripts.LOST) return reply;
    throw new CorruptFilterError(
      `The shard at ${key} was evicted, flushed or deleted, so the filter cannot tell what is ` +
        'absent. Remove the filter and build it again, on a Redis that does not evict it.',
    );
  }

  async #runOnAll(script: Script, args?: string[]): Promise<string[]> {
    const replies: string[] = [];
    while (replies.length < this.layout.shards) {
      const length = Math.min(SHARDS_AT_ONCE, this.layout.shards - replies.length);
      const group = Array.from({ length }, (_, i) => this.#run(script, replies.length + i, args));
      replies.push(...(await Promise.all(group)));
    }
    return replies;
  }

  /** Only their headers, so that creators who lose a race cost Redis next to nothing. */
  async create(): Promise<void> {
    await this.#runOnAll(scripts.CREATE_SHARD);
  }

  async allocate(): Promise<void> {
    const last = scripts.SHARD_HEADER_BITS + this.layout.bits - 1;
    await this.#runOnAll(scripts.ALLOCATE_SHARD, [`${last}`]);
  }

  async remove(): Promise<void> {
    await this.#runOnAll(scripts.DELETE);
  }

  async states(): Promise<ShardState[]> {
    return (await this.#runOnAll(scripts.SHARD_STATE)).map((reply, shard) => {
      const [setBits, count] = reply.split(' ').map(Number);
      this.#setBits[shard] = setBits;
      return { setBits, count };
    });
  }

  /** How many adds the shard is sure to take, unless another client has used the room. */
  room(shard: number): number {
    return Math.floor((this.layout.maxSetBits - this.#setBits[shard]) / this.layout.hashes);
  }

  /** One atomic script. Returns a digit for each item, up to the first that is refused as full. */
  async run(verb: Verb, shard: number, positions: readonly number[]): Promise<string> {
    const { hashes, maxSetBits } = this.layout;
    const args = [`${hashes}`, positions.join(' ')];
    if (verb !== ADD) return this.#run(scripts.HAS, shard, args);
    const reply = await this.#run(scripts.ADD, shard, [...args, `${maxSetBits}`]);
    const [answers, setBits] = reply.split(' ');
    this.#setBits[shard] = Number(setBits);
    return answers;
  }
}
