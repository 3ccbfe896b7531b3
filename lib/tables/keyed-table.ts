// One keyed table with its rules: the store of a filter with one table, and a layer of those that
// have several.
import type { Engine } from '../engine/engine.js';
import {
  ADD,
  DELETE,
  type EngineTable,
  FULL,
  HAS,
  OVER_BUDGET,
  RETIRED,
  type Status,
  type TableConfig,
  TOO_MANY_COPIES,
  type Verb,
  YES,
} from '../engine/table.js';
import { type ItemRules, type PlainItem, rulesOf } from '../items/item.js';
import { type Packed, slicePacked } from '../items/packed.js';
import { withMaterial } from '../keys/key.js';
import { kindOf, labelOf, tableBytes } from '../kinds/index.js';
import { corrupt } from '../storage/header.js';
import type { Saved } from '../storage/writer.js';
import { closedError, FilterFrozenError } from '../support/errors.js';
import type { Options } from '../support/validate.js';
import type { TableDefinition } from './definition.js';
import { saveTable } from './format.js';
import { type Guarantee, guaranteeOf } from './guarantee.js';
import type {
  Answers,
  Deleter,
  FilterStatus,
  ItemStore,
  Progress,
  Recorder,
} from './item-store.js';
import type { Recordable, Usage } from './recording.js';
import { budgetSpent, refusal } from './refusals.js';
import { assertFits, type BudgetCallback, type LocalSettings } from './settings.js';
import { type Gauges, shareOf } from './stats.js';

const SLOW_TO_FREE_BYTES = 16 * 2 ** 20;

/** Made on first use, since some runtimes have none. */
let collected: FinalizationRegistry<() => void> | undefined;

export function configOf(definition: TableDefinition, fullAtCapacity = false): TableConfig {
  const {
    params,
    maxOperations = Infinity,
    maxAdds = Infinity,
    maxSetBits = Infinity,
  } = definition;
  const maxCount =
    fullAtCapacity || maxOperations < Infinity ? (definition.capacity as number) : Infinity;
  return { ...rulesOf(definition), params, maxOperations, maxAdds, maxCount, maxSetBits };
}

export class KeyedTable implements Recordable {
  readonly definition: TableDefinition;
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly onBudgetExceeded: BudgetCallback | undefined;
  readonly background: ItemStore['background'];
  recorder: Recorder | undefined;
  readonly time = undefined;
  #core: EngineTable | undefined;
  /** The core, or a journal in front of it. */
  #answerer: Deleter | undefined;
  #frozen: boolean;
  readonly #cleanups: (() => void)[] = [];
  #overBudget = false;
  #refusals = 0;
  /** Its count at the last refusal as full, which copies or chosen items can bring on early. */
  #jammedAt = 0;

  constructor(
    definition: TableDefinition,
    engine: Engine,
    core: EngineTable,
    onBudgetExceeded?: BudgetCallback,
  ) {
    this.definition = definition;
    this.rules = rulesOf(definition);
    this.engine = engine;
    this.onBudgetExceeded = onBudgetExceeded;
    this.#core = core;
    this.#answerer = core;
    this.#frozen = definition.frozen;
    Object.freeze(definition.params);
    this.background = core.runInBackground && {
      run: (verb, items) => this.#runInBackground(verb, items),
      queriesLeft: () =>
        definition.maxOperations === undefined || this.#overBudget
          ? Infinity
          : definition.maxOperations - this.core.state().operations,
    };
  }

  static open(definition: TableDefinition, local: LocalSettings): KeyedTable {
    const { key, engine, maxBytes, onBudgetExceeded, bytesInUse = 0 } = local;
    const toLower = definition.maxAdds === undefined ? undefined : 'maxAdds or the capacity';
    assertFits(bytesInUse + tableBytes(definition.params), maxBytes, toLower);
    const core = withMaterial(
      key,
      labelOf(definition.params),
      Buffer.from(definition.salt, 'hex'),
      (subkeys) => engine.open(configOf(definition, local.fullAtCapacity), subkeys),
    );
    return new KeyedTable(definition, engine, core, onBudgetExceeded);
  }

  get keyId(): string {
    return this.definition.keyId;
  }

  get closed(): boolean {
    return this.#core === undefined;
  }

  get byteLength(): number {
    return tableBytes(this.definition.params);
  }

  /** The engine's table, which holds the bits and the subkeys. */
  get core(): EngineTable {
    if (this.#core === undefined) throw closedError();
    return this.#core;
  }

  #coreFor(verb: Verb): Deleter {
    const core = this.#answerer;
    if (core === undefined) throw closedError();
    if (verb !== HAS && this.#frozen) {
      const why = this.definition.frozen ? 'frozen' : 'mapped, and so read-only';
      throw new FilterFrozenError(`This filter is ${why}. Build a new one to change its items.`);
    }
    return core;
  }

  get isFrozen(): boolean {
    return this.#frozen;
  }

  /** For this object alone: copies of it take adds. */
  makeReadOnly(): void {
    this.#frozen = true;
  }

  /** `cleanup` runs once it is closed or collected. */
  whenDone(cleanup: () => void): void {
    this.#cleanups.push(cleanup);
    collected ??= new FinalizationRegistry((each) => each());
    collected.register(this, cleanup, this);
  }

  #cleanUp(): void {
    collected?.unregister(this);
    for (const cleanup of this.#cleanups.splice(0)) cleanup();
  }

  assertUsable(verb: Verb): void {
    this.#coreFor(verb);
  }

  add(item: PlainItem): boolean {
    const status = this.#coreFor(ADD).add(item);
    if (status <= YES) return status === YES;
    this.recover(status);
    return this.add(item);
  }

  has(item: PlainItem): boolean {
    const status = this.#coreFor(HAS).has(item);
    if (status <= YES) return status === YES;
    this.recover(status);
    return this.has(item);
  }

  /** For a deletable table alone. */
  delete(item: PlainItem): boolean {
    const status = this.#coreFor(DELETE).delete(item);
    if (status <= YES) return status === YES;
    this.recover(status);
    return this.delete(item);
  }

  run(verb: Verb, items: Packed, out: Uint8Array): Progress {
    let processed = 0;
    try {
      for (let rest = items, restOut = out; ; ) {
        const outcome = this.#coreFor(verb).run(verb, rest, restOut);
        processed += outcome.processed;
        if (outcome.status === YES) return { processed };
        this.recover(outcome.status);
        rest = slicePacked(items, processed);
        restOut = out.subarray(processed);
      }
    } catch (error) {
      return { processed, failure: { error } };
    }
  }

  async #runInBackground(verb: Verb, items: Packed): Promise<Answers> {
    const results = new Uint8Array(items.count);
    let processed = 0;
    try {
      for (;;) {
        const core = this.#coreFor(verb) as Required<Deleter>;
        const outcome = await core.runInBackground(verb, slicePacked(items, processed));
        results.set(outcome.results, processed);
        processed += outcome.processed;
        if (outcome.status === YES) return { processed, results };
        this.recover(outcome.status);
      }
    } catch (error) {
      return { processed, results, failure: { error } };
    }
  }

  /** Throws the error for a refusal, or returns if the call may now be tried again. */
  recover(status: Status): void {
    const { onBudgetExceeded, definition } = this;
    if (status === RETIRED) return;
    if (status === FULL) this.#jammedAt = this.core.state().count;
    const isSpent = status === OVER_BUDGET && !onBudgetExceeded;
    if (isSpent || status === FULL || status === TOO_MANY_COPIES) this.#refusals++;
    if (status !== OVER_BUDGET) throw refusal(status, definition);
    if (!onBudgetExceeded) throw budgetSpent(definition, this.core.state().operations);
    if (this.#overBudget) return;
    this.#overBudget = true;
    this.core.enforceBudget(false);
    const { maxOperations, maxAdds } = definition;
    onBudgetExceeded({
      maxOperations: maxOperations as number,
      ...(maxAdds !== undefined && { maxAdds }),
    });
  }

  /** Until `endBuilding`, adds are the paper's Rep: no operations, and allowed though frozen. */
  beginBuilding(): void {
    this.#frozen = false;
    this.core.enforceBudget(false);
  }

  endBuilding(): void {
    const { count, operations } = this.core.state();
    this.core.setCounters({
      count,
      operations: 0,
      initial: operations,
      initialStored: count,
      adds: 0,
    });
    this.core.enforceBudget(true);
    this.#frozen = this.definition.frozen;
  }

  clone(): KeyedTable {
    return new KeyedTable(this.definition, this.engine, this.core.clone(), this.onBudgetExceeded);
  }

  status(): FilterStatus {
    const { params } = this.definition;
    const state = this.core.state();
    return {
      count: state.count,
      operations: state.operations,
      byteLength: this.byteLength,
      isFull: state.full,
      falsePositiveRate: kindOf(params).stateRate(params, state),
    };
  }

  /** How many items it has taken, and about how many it takes in all. */
  load(): { items: number; room: number } {
    const { definition } = this;
    const state = this.core.state();
    const { items, room } = kindOf(definition.params).load(definition, state);
    if (state.full) return { items, room: items };
    if (state.count <= this.#jammedAt && items > 0)
      return { items, room: Math.min(room, this.#jammedAt) };
    const { maxCount } = configOf(definition);
    return { items, room: maxCount < Infinity ? maxCount : room };
  }

  gauges(): Gauges {
    const { maxOperations, maxAdds } = this.definition;
    const { operations, adds, full } = this.core.state();
    const { items, room } = this.load();
    return {
      fill: this.#frozen ? 0 : full ? 1 : shareOf(items, room),
      budgetUsed: Math.max(shareOf(operations, maxOperations), shareOf(adds, maxAdds)),
      refusals: this.#refusals,
    };
  }

  guarantee(guessability: Options): Guarantee {
    return guaranteeOf(this.definition, this.core.state(), guessability);
  }

  saved(hasJournal = false): Saved {
    return saveTable(this.definition, this.core, { hasJournal });
  }

  keepIn(recorder: Recorder): void {
    this.recorder = recorder;
    this.#answerer = recorder.writingAhead(this.core);
  }

  get tableKeyIds(): string[] {
    return [this.keyId];
  }

  usage(): Usage {
    return this.core.state();
  }

  budgets(): { size: Usage; end: Usage } {
    const { maxOperations: operations = Infinity, maxAdds: adds = Infinity } = this.definition;
    const size = { operations, adds };
    return { size, end: this.#overBudget ? { operations: Infinity, adds: Infinity } : size };
  }

  noteCommitted(): void {}

  alignClock(): void {}

  replayChange(): never {
    throw corrupt('its journal is that of another kind of filter');
  }

  endReplay(usage: Usage): void {
    const state = this.core.state();
    const operations = Math.max(state.operations, usage.operations);
    const adds = Math.min(operations, Math.max(state.adds, usage.adds));
    this.core.setCounters({ ...state, operations, adds });
  }

  /** Closes it without holding up the event loop, if it is large. */
  discard(): void {
    const { core } = this;
    if (core.closeInBackground && this.byteLength >= SLOW_TO_FREE_BYTES) {
      // A mapped copy that is removed first is freed with the mapping, on the other thread.
      this.#cleanUp();
      core.closeInBackground();
    }
    this.close();
  }

  close(): void {
    try {
      this.recorder?.close();
    } finally {
      this.#core?.close();
      this.#core = undefined;
      this.#answerer = undefined;
      this.#cleanUp();
    }
  }
}
