import type { SizingGoal } from '../bounds/sizing.js';
import type { Engine } from '../engine/engine.js';
import {
  ADD,
  type Answerer,
  BAD_OFFSETS,
  type EngineStack,
  OVER_BUDGET,
  type Status,
  type Tally,
  TOO_LONG,
  type Verb,
  YES,
} from '../engine/table.js';
import { type ItemRules, itemTooLarge, type PlainItem, rulesOf } from '../items/item.js';
import { badOffsets, type Packed, slicePacked } from '../items/packed.js';
import { assertAttached } from '../support/bytes.js';
import { closedError } from '../support/errors.js';
import type { Answers, ItemStore, Progress, Recorder } from '../tables/item-store.js';
import type { KeyedTable } from '../tables/keyed-table.js';

export interface Layer {
  readonly table: KeyedTable;
  /** The whole filter's operations when this layer was made. It has served all since. */
  readonly bornAt: number;
  /** Saved with the layer; the meaning is the subclass's. */
  readonly record: number[];
}

/** The most items between two looks at the clock. */
const STEP_ITEMS = 2048;

export abstract class ServingStack {
  readonly rules: ItemRules;
  readonly engine: Engine;
  /** Oldest first. Empty once closed. */
  protected layers: Layer[] = [];
  readonly background: ItemStore['background'];
  recorder: Recorder | undefined;
  #core: EngineStack | undefined;
  /** The core, or a journal in front of it. */
  #answerer: Answerer | undefined;
  /** What came before #core, which is made anew whenever the layers change. */
  protected readonly earlier: { count: number; operations: number };
  /** The layer that a batch in the background may be adding to at any moment. */
  #addingTo: Layer | undefined;

  protected constructor(
    definition: ItemRules & Tally & Pick<SizingGoal, 'maxOperations'>,
    engine: Engine,
  ) {
    this.rules = rulesOf(definition);
    this.engine = engine;
    this.earlier = { count: definition.count, operations: definition.operations };
    if (this.engine.name === 'native') {
      this.background = {
        run: (verb, items) => this.#runInBackground(verb, items),
        // A turn by budget must fall where it would in a loop.
        queriesLeft: () => (definition.maxOperations === undefined ? Infinity : 0),
      };
    }
  }

  /** Whether an item that an older layer holds goes into the newest too. */
  protected abstract readonly refreshes: boolean;
  protected abstract canMakeRoom(): boolean;
  /** Makes room after the newest layer refused an item, or throws FilterFullError. */
  protected abstract makeRoom(): void;

  /** Runs before items are served. */
  protected prepare(): void {}
  /** Runs when a layer has taken adds. */
  protected noteAdds(_layer: Layer): void {}
  /** The same, for adds that ended in the background at some time since `prepare`. */
  protected noteLateAdds(_layer: Layer): void {}
  /** The value of `operations` at which `renewBudget` must run. */
  protected get budgetEnd(): number {
    return Infinity;
  }
  protected renewBudget(): void {}

  get closed(): boolean {
    return this.layers.length === 0;
  }

  protected get newest(): Layer {
    this.assertUsable();
    return this.layers[this.layers.length - 1];
  }

  assertUsable(): void {
    if (this.closed) throw closedError();
  }

  protected tally(): Tally {
    const { count = 0, operations = 0 } = this.#core?.tally() ?? {};
    return {
      count: this.earlier.count + count,
      operations: this.earlier.operations + operations,
    };
  }

  protected get operations(): number {
    return this.tally().operations;
  }

  /** Until the next call, nothing changes the layers or the counters: not even a batch in the background. */
  protected halt(): void {
    const { count = 0, operations = 0 } = this.#core?.retire() ?? {};
    this.#core = undefined;
    this.#answerer = undefined;
    this.earlier.count += count;
    this.earlier.operations += operations;
    // Its adds may be much younger than its start, if it had to wait for a thread.
    if (this.#addingTo) this.noteLateAdds(this.#addingTo);
    this.#addingTo = undefined;
  }

  #start(): Answerer {
    this.assertUsable();
    const maxOperations = Math.max(0, this.budgetEnd - this.operations);
    const tables = this.layers.map(({ table }) => table.core);
    this.#core = this.engine.openStack(tables, {
      ...this.rules,
      refreshes: this.refreshes,
      maxOperations,
    });
    this.#answerer = this.recorder?.writingAhead(this.#core) ?? this.#core;
    return this.#answerer;
  }

  /** `halt`, for a filter that is being closed. */
  protected haltForGood(): void {
    this.#addingTo = undefined;
    this.halt();
  }

  /** Throws the error for a refusal by `core`, or returns if the call may now be tried again. */
  #recover(status: Status, core: Answerer, unanswered = 1): void {
    if (status === TOO_LONG) throw itemTooLarge(this.rules);
    if (status === BAD_OFFSETS) throw badOffsets();
    // After a batch in the background, another call may have seen to it already.
    if (core !== this.#answerer) return;
    if (status === OVER_BUDGET) {
      this.renewBudget();
      return;
    }
    // A refused add was a query, and counts, unless it is about to be tried again.
    if (this.canMakeRoom()) {
      this.halt();
      this.earlier.operations -= unanswered;
    }
    this.makeRoom();
  }

  has(item: PlainItem): boolean {
    this.prepare();
    for (;;) {
      const core = this.#answerer ?? this.#start();
      const status = core.has(item);
      if (status <= YES) return status === YES;
      this.#recover(status, core);
    }
  }

  add(item: PlainItem): boolean {
    this.prepare();
    for (;;) {
      const core = this.#answerer ?? this.#start();
      const status = core.add(item);
      if (status <= YES) {
        this.noteAdds(this.layers[this.layers.length - 1]);
        return status === YES;
      }
      this.#recover(status, core);
    }
  }

  run(verb: Verb, items: Packed, out: Uint8Array): Progress {
    let done = 0;
    try {
      while (done < items.count) {
        this.prepare();
        const core = this.#answerer ?? this.#start();
        const step = slicePacked(items, done, Math.min(items.count, done + STEP_ITEMS));
        assertAttached('out', out);
        const { processed, status, unanswered } = core.run(verb, step, out.subarray(done));
        done += processed;
        if (verb === ADD && processed > 0) this.noteAdds(this.newest);
        if (status !== YES) this.#recover(status, core, unanswered);
      }
      return { processed: done };
    } catch (error) {
      return { processed: done, failure: { error } };
    }
  }

  async #runInBackground(verb: Verb, items: Packed): Promise<Answers> {
    const results = new Uint8Array(items.count);
    let processed = 0;
    try {
      while (processed < items.count) {
        this.prepare();
        const core = (this.#answerer ?? this.#start()) as Required<Answerer>;
        const layer = this.newest;
        const running = core.runInBackground(verb, slicePacked(items, processed));
        if (verb === ADD) this.#addingTo = layer;
        const outcome = await running;
        results.set(outcome.results, processed);
        processed += outcome.processed;
        if (verb === ADD && outcome.processed > 0) this.noteLateAdds(layer);
        if (verb === ADD) this.#addingTo = undefined;
        if (outcome.status !== YES) this.#recover(outcome.status, core);
      }
      return { processed, results };
    } catch (error) {
      return { processed, results, failure: { error } };
    }
  }
}
