// Runs batches against Redis: the PRF here, the table there.

import { ADD, type Engine, type Prf, type Verb } from '../engine/engine.js';
import { scaleAt } from '../engine/js/words.js';
import { type ItemRules, itemTooLarge, rulesOf } from '../items/item.js';
import { badOffsets, type Packed, slicePacked, startOf } from '../items/packed.js';
import { withMaterial } from '../keys/key.js';
import { dataView } from '../support/bytes.js';
import { closedError, FilterFullError } from '../support/errors.js';
import type { Answers, Progress } from '../tables/item-store.js';
import type { LocalSettings } from '../tables/settings.js';
import { labelOf } from './layout.js';
import { MAX_POSITIONS, SHARD_HEADER_BITS } from './scripts.js';
import type { Shards } from './shards.js';

/** The items of one shard within a wave. */
interface Group {
  readonly indexes: number[];
  readonly positions: number[];
}

/** The most positions under way at once, so that a wave takes tens of milliseconds. */
const WAVE_POSITIONS = 16 * MAX_POSITIONS;

export class Remote {
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly background = {
    run: (verb: Verb, items: Packed): Promise<Answers> => this.#run(verb, items),
    queriesLeft: (): number => Infinity,
  };
  readonly #blocks: number;
  #prf: Prf | undefined;

  constructor(
    readonly shards: Shards,
    { key, engine }: LocalSettings,
  ) {
    const { layout } = shards;
    this.rules = rulesOf(layout);
    this.engine = engine;
    this.#blocks = Math.ceil((layout.hashes + 1) / 2);
    this.#prf = withMaterial(key, labelOf(layout), Buffer.from(layout.salt, 'hex'), engine.openPrf);
  }

  assertUsable(): Prf {
    if (!this.#prf) throw closedError();
    return this.#prf;
  }

  close(): void {
    this.#prf?.close();
    this.#prf = undefined;
  }

  /** How many items come before the first bad one. */
  #check(items: Packed): Progress {
    const placed = this.engine.countWellPlaced(items);
    for (let i = 0; i < placed; i++) {
      if (startOf(items, i + 1) - startOf(items, i) > this.rules.maxItemBytes) {
        return { processed: i, failure: { error: itemTooLarge(this.rules) } };
      }
    }
    return {
      processed: placed,
      failure: placed < items.count ? { error: badOffsets() } : undefined,
    };
  }

  /**
   * The next items that can run at once, with one script for each shard. The wave ends with any add
   * that might be refused, so that nothing after a refusal is stored. Word 0 picks the shard.
   */
  #wave(verb: Verb, words: DataView, from: number, to: number): Map<number, Group> {
    const { shards, bits, hashes } = this.shards.layout;
    const groups = new Map<number, Group>();
    for (let item = from; item < to && (item - from) * hashes < WAVE_POSITIONS; item++) {
      const at = 16 * this.#blocks * item;
      const shard = scaleAt(words, at, shards);
      const group = groups.get(shard) ?? { indexes: [], positions: [] };
      if (group.positions.length + hashes > MAX_POSITIONS) break;
      if (group.indexes.push(item) === 1) groups.set(shard, group);
      for (let h = 1; h <= hashes; h++) {
        group.positions.push(SHARD_HEADER_BITS + scaleAt(words, at + 8 * h, bits));
      }
      if (verb === ADD && group.indexes.length > this.shards.room(shard)) break;
    }
    return groups;
  }

  /** Returns the earliest item that went unanswered, if any did. */
  async #send(verb: Verb, wave: Map<number, Group>, results: Uint8Array): Promise<Progress> {
    let progress: Progress = { processed: Infinity };
    const stopAt = (processed: number, error: unknown): void => {
      if (processed < progress.processed) progress = { processed, failure: { error } };
    };
    const send = async ([shard, { indexes, positions }]: [number, Group]): Promise<void> => {
      try {
        const answers = await this.shards.run(verb, shard, positions);
        for (let i = 0; i < answers.length; i++) results[indexes[i]] = answers[i] === '1' ? 1 : 0;
        if (answers.length === indexes.length) return;
        const message = "The item's shard is full. Nothing was lost. Use a larger capacity.";
        stopAt(indexes[answers.length], new FilterFullError(message));
      } catch (error) {
        stopAt(indexes[0], error);
      }
    };
    await Promise.all(Array.from(wave, send));
    return progress;
  }

  async #run(verb: Verb, items: Packed): Promise<Answers> {
    const results = new Uint8Array(items.count);
    let processed = 0;
    try {
      const good = this.#check(items);
      const blocks = this.assertUsable().words(slicePacked(items, 0, good.processed), this.#blocks);
      while (processed < good.processed) {
        this.assertUsable();
        const wave = this.#wave(verb, dataView(blocks), processed, good.processed);
        const sent = await this.#send(verb, wave, results);
        if (sent.failure) return { ...sent, results };
        for (const { indexes } of wave.values()) processed += indexes.length;
      }
      return { ...good, results };
    } catch (error) {
      return { processed, results, failure: { error } };
    }
  }
}
