// Tables that answer as one, as in native/core/stack.cc.

import type { PlainItem } from '../../items/item.js';
import { type Packed, pickPacked, slicePacked } from '../../items/packed.js';
import {
  ADD,
  type EngineStack,
  type EngineTable,
  FULL,
  HAS,
  NO,
  type Outcome,
  OVER_BUDGET,
  RENEWAL,
  type StackConfig,
  type Status,
  type Tally,
  type Verb,
  YES,
} from '../table.js';

export class JsStack implements EngineStack {
  readonly #newest: EngineTable;
  /** Newest first. */
  readonly #older: readonly EngineTable[];
  readonly #config: StackConfig;
  #count = 0;
  #operations = 0;

  constructor(layers: readonly EngineTable[], config: StackConfig) {
    [this.#newest, ...this.#older] = layers.toReversed();
    this.#config = config;
    for (const layer of layers) layer.enforceBudget(false);
  }

  /** YES, NO, or what is wrong with the item. */
  #findInOlder(item: PlainItem): Status {
    let status: Status = NO;
    for (let i = 0; i < this.#older.length && status === NO; i++) status = this.#older[i].has(item);
    return status;
  }

  has(item: PlainItem): Status {
    if (this.#operations >= this.#config.maxOperations) return OVER_BUDGET;
    const status = this.#newest.has(item) || this.#findInOlder(item);
    if (status <= YES) this.#operations++;
    return status;
  }

  stageOne(_verb: Verb, item: PlainItem, seed: Uint8Array): Status {
    if (this.#operations >= this.#config.maxOperations) return OVER_BUDGET;
    const held = this.#findInOlder(item);
    if (held > YES) return held;
    const status =
      held === YES && !this.#config.refreshes ? NO : this.#newest.stageOne(ADD, item, seed);
    if (status <= FULL) this.#operations++;
    return status === YES && held === YES ? RENEWAL : status;
  }

  add(item: PlainItem): Status {
    if (this.#operations >= this.#config.maxOperations) return OVER_BUDGET;
    const held = this.#findInOlder(item);
    if (held > YES) return held;
    const status = held === YES && !this.#config.refreshes ? NO : this.#newest.add(item);
    if (status <= FULL) this.#operations++;
    if (status !== YES) return status;
    if (held === NO) this.#count++;
    return held === NO ? YES : NO;
  }

  /** Sets held[i] if one of `layers` holds item i. A bad item stops each at the same place. */
  #probe(layers: readonly EngineTable[], items: Packed, held: Uint8Array): Outcome {
    let outcome: Outcome = { processed: items.count, status: YES };
    const found = new Uint8Array(items.count);
    for (const layer of layers) {
      outcome = layer.run(HAS, items, found);
      for (let i = 0; i < outcome.processed; i++) held[i] |= found[i];
    }
    return outcome;
  }

  /** With `seeds` it only stages them, and the answers are marks. */
  #addToNewest(items: Packed, held: Uint8Array, answers: Uint8Array, seeds?: Uint8Array): Outcome {
    const picks: number[] = [];
    for (let i = 0; i < items.count; i++)
      if (this.#config.refreshes || held[i] === 0) picks.push(i);
    const added = new Uint8Array(picks.length);
    const picked = picks.length === items.count ? items : pickPacked(items, picks);
    const { processed, status } = seeds
      ? this.#newest.stage(ADD, picked, added, seeds)
      : this.#newest.run(ADD, picked, added);
    const ifHeld = seeds ? RENEWAL : NO;
    for (let i = 0; i < processed; i++) {
      answers[picks[i]] = added[i] & held[picks[i]] ? ifHeld : added[i];
      if (!seeds) this.#count += answers[picks[i]];
    }
    return { processed: picks[processed] ?? items.count, status };
  }

  stage(_verb: Verb, items: Packed, marks: Uint8Array, seeds: Uint8Array): Outcome {
    return this.run(ADD, items, marks, seeds);
  }

  run(verb: Verb, all: Packed, out: Uint8Array, seeds?: Uint8Array): Outcome {
    const granted = Math.min(all.count, this.#config.maxOperations - this.#operations);
    const items = slicePacked(all, 0, granted);
    const held = new Uint8Array(granted);
    const answers = verb === ADD ? new Uint8Array(granted) : held;
    let outcome = this.#probe(
      verb === ADD ? this.#older : [this.#newest, ...this.#older],
      items,
      held,
    );
    if (verb === ADD) {
      const added = this.#addToNewest(
        slicePacked(items, 0, outcome.processed),
        held,
        answers,
        seeds,
      );
      if (added.status !== YES) outcome = added;
    }
    out.set(answers.subarray(0, outcome.processed));
    this.#operations += outcome.processed + (outcome.status === FULL ? 1 : 0);
    return outcome.status === YES && granted < all.count
      ? { ...outcome, status: OVER_BUDGET }
      : outcome;
  }

  tally(): Tally {
    return { count: this.#count, operations: this.#operations };
  }

  retire(): Tally {
    return this.tally();
  }
}
