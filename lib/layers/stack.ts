// What scalable and rotating filters share: Bloom tables of which only the newest takes adds.
import type { KeyObject } from 'node:crypto';
import { guessChance, privacyOf } from '../bounds/privacy.js';
import type { Sizing, SizingGoal } from '../bounds/sizing.js';
import {
  ADD,
  type Answerer,
  BAD_OFFSETS,
  type Engine,
  type EngineStack,
  type EngineTable,
  OVER_BUDGET,
  type Status,
  type Tally,
  TOO_LONG,
  type Verb,
  YES,
} from '../engine/engine.js';
import {
  type ItemRules,
  itemTooLarge,
  type PlainItem,
  readItemRules,
  rulesOf,
} from '../items/item.js';
import { badOffsets, type Packed, slicePacked } from '../items/packed.js';
import { type FilterKey, retainKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import type { Header } from '../storage/header.js';
import { readName } from '../storage/name.js';
import type { Saved } from '../storage/writer.js';
import { assertAttached } from '../support/bytes.js';
import { closedError } from '../support/errors.js';
import type { Options } from '../support/validate.js';
import { randomSalt, type TableDefinition } from '../tables/definition.js';
import { type Guarantee, guaranteeOf } from '../tables/guarantee.js';
import type { Answers, FilterStatus, ItemStore, Progress, Recorder } from '../tables/item-store.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { Recordable, Usage } from '../tables/recording.js';
import type { LocalSettings } from '../tables/settings.js';
import { type Gauges, shareOf } from '../tables/stats.js';
import { type Change, type DatedChange, describeLayer, readChange } from './change.js';
import { addExposure, type Exposure, NO_EXPOSURE } from './exposure.js';
import { type StoredLayer, type StoredStack, saveLayers, stackAuthKey } from './format.js';

export interface Layer {
  readonly table: KeyedTable;
  /** The whole filter's operations when this layer was made. It has served all since. */
  readonly bornAt: number;
  /** Saved with the layer; the meaning is the subclass's. */
  readonly record: number[];
}

/** The header of a layered filter, without what each kind fills in. */
export type StackDefinition = Omit<Header, 'fields' | 'keyId' | 'frozen'> & SizingGoal;

/** The most items between two looks at the clock. */
const STEP_ITEMS = 2048;

export function newStackDefinition(
  kind: Header['kind'],
  goal: SizingGoal,
  options: Options,
): StackDefinition {
  return {
    kind,
    ...goal,
    ...readItemRules(options),
    name: readName(options.name),
    salt: randomSalt(),
    count: 0,
    operations: 0,
  };
}

export abstract class LayerStack implements Recordable {
  readonly rules: ItemRules;
  readonly engine: Engine;
  definition: StackDefinition;
  /** Oldest first. Empty once closed. */
  protected layers: Layer[] = [];
  protected local: LocalSettings;
  /** Kept, so that a save never depends on an external key's signer. */
  protected authKey: KeyObject | undefined;
  readonly background: ItemStore['background'];
  recorder: Recorder | undefined;
  protected refusals = 0;
  #core: EngineStack | undefined;
  /** The core, or a journal in front of it. */
  #answerer: Answerer | undefined;
  /** What came before #core, which is made anew whenever the layers change. */
  readonly #earlier: { count: number; operations: number };
  /** The layer that a batch in the background may be adding to at any moment. */
  #addingTo: Layer | undefined;

  /** It keeps a handle of its own on the key, since each new layer needs subkeys. */
  protected constructor(definition: StackDefinition, local: LocalSettings, authKey?: KeyObject) {
    this.authKey = authKey ?? stackAuthKey(definition, local.key);
    this.definition = definition;
    this.rules = rulesOf(definition);
    this.engine = local.engine;
    this.local = { ...local, key: retainKey(local.key) };
    this.#earlier = { count: definition.count, operations: definition.operations };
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
  /** The header's fields after the number of layers, and the body. */
  protected abstract stored(): StoredStack & { readonly fields: readonly number[] };

  /** As in FilterStats. */
  protected abstract fill(): number;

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

  get keyId(): string {
    return this.local.key.id;
  }

  get closed(): boolean {
    return this.layers.length === 0;
  }

  get layerCount(): number {
    this.assertUsable();
    return this.layers.length;
  }

  protected get newest(): Layer {
    this.assertUsable();
    return this.layers[this.layers.length - 1];
  }

  get byteLength(): number {
    return this.layers.reduce((sum, { table }) => sum + tableBytes(table.definition.params), 0);
  }

  assertUsable(): void {
    if (this.closed) throw closedError();
  }

  /** A fresh salt, and so a fresh PRF. */
  protected definitionFor(sizing: Sizing, key: FilterKey = this.local.key): TableDefinition {
    return { ...this.rules, ...sizing, keyId: key.id, salt: randomSalt(), frozen: false };
  }

  #tally(): Tally {
    const { count = 0, operations = 0 } = this.#core?.tally() ?? {};
    return {
      count: this.#earlier.count + count,
      operations: this.#earlier.operations + operations,
    };
  }

  protected get operations(): number {
    return this.#tally().operations;
  }

  /** Until the next call, nothing changes the layers or the counters: not even a batch in the background. */
  protected halt(): void {
    const { count = 0, operations = 0 } = this.#core?.retire() ?? {};
    this.#core = undefined;
    this.#answerer = undefined;
    this.#earlier.count += count;
    this.#earlier.operations += operations;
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

  /** Takes a new layer, or a saved one that has served `operations`. */
  adopt(table: KeyedTable, record: number[], operations = 0): void {
    this.halt();
    this.layers.push({ table, record, bornAt: this.operations - operations });
  }

  /** Halts, so that a change can be worked out. A journal takes the chance to make room. */
  protected settle(): void {
    this.halt();
    this.recorder?.makeRoom();
  }

  /** Every change of layers comes here after `settle`. If it cannot be recorded, nothing changes. */
  protected change(change: Change, layer?: { table: KeyedTable; record: number[] }): void {
    const dated: DatedChange = {
      operations: this.operations,
      time: this.time,
      ...change,
      layer: layer && describeLayer(layer.table.definition, layer.record),
    };
    try {
      this.recorder?.change(dated, layer?.table.byteLength ?? 0);
    } catch (error) {
      layer?.table.close();
      throw error;
    }
    this.apply(dated, layer?.table);
  }

  protected apply({ layer }: DatedChange, table?: KeyedTable): void {
    if (layer && table) this.adopt(table, [...layer.record]);
  }

  replayChange(value: unknown, keyFor: (id: string) => FilterKey): number {
    const change = readChange(value, this.layers.length);
    const { record: _, ...layer } = change.layer ?? {};
    const definition = { ...this.rules, ...layer, frozen: false } as TableDefinition;
    const table =
      change.layer && KeyedTable.open(definition, { ...this.local, key: keyFor(definition.keyId) });
    this.#earlier.operations = change.operations;
    this.apply(change, table);
    return table?.byteLength ?? 0;
  }

  endReplay({ operations }: Usage): void {
    this.#earlier.operations = Math.max(this.#earlier.operations, operations);
  }

  keepIn(recorder: Recorder): void {
    this.halt();
    this.recorder = recorder;
  }

  get core(): EngineTable {
    return this.newest.table.core;
  }

  /** Oldest first. */
  get tableKeyIds(): string[] {
    this.assertUsable();
    return [...new Set(this.layers.map(({ table }) => table.keyId))];
  }

  get time(): number {
    return 0;
  }

  noteCommitted(count: number, _time: number): void {
    this.#earlier.count += count;
  }

  usage(): Usage {
    return { operations: this.operations, adds: 0 };
  }

  budgets(): { size: Usage; end: Usage } {
    return {
      size: { operations: this.definition.maxOperations ?? Infinity, adds: Infinity },
      end: { operations: this.budgetEnd, adds: Infinity },
    };
  }

  alignClock(): void {}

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
      this.#earlier.operations -= unanswered;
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

  status(): FilterStatus {
    const isFull = this.newest.table.status().isFull && !this.canMakeRoom();
    const logMiss = (table: KeyedTable): number => Math.log1p(-table.status().falsePositiveRate);
    return {
      ...this.#tally(),
      byteLength: this.byteLength,
      isFull,
      falsePositiveRate:
        0 - Math.expm1(this.layers.reduce((sum, { table }) => sum + logMiss(table), 0)),
    };
  }

  gauges(): Gauges {
    const { maxOperations = Infinity } = this.definition;
    const left = this.budgetEnd - this.operations;
    return {
      fill: this.fill(),
      budgetUsed: left < Infinity ? shareOf(maxOperations - left, maxOperations) : 0,
      refusals: this.refusals,
    };
  }

  /** A layer's own figures, for all the calls that it has served. */
  protected figuresOf({ table, bornAt }: Layer): Guarantee {
    return guaranteeOf(
      table.definition,
      { ...table.core.state(), operations: this.operations - bornAt },
      {},
    );
  }

  protected storedLayers(): StoredLayer[] {
    const { operations } = this;
    return this.layers.map(({ table, record, bornAt }) => ({
      table,
      record,
      operations: operations - bornAt,
    }));
  }

  /** What the layers that are gone had run up. */
  protected get retired(): Exposure {
    return NO_EXPOSURE;
  }

  guarantee(guessability: Options): Guarantee {
    this.assertUsable();
    const live = this.layers.map((layer) => this.figuresOf(layer));
    const { insertions, distance, anyFalsePositive, prfAdvantage } = live.reduce(
      addExposure,
      this.retired,
    );
    const queries = this.operations;
    return {
      initial: 0,
      insertions,
      queries,
      distance,
      // Only this figure is about the present, in which the layers that are gone answer nothing.
      falsePositive: Math.min(
        1,
        live.reduce((sum, { falsePositive }) => sum + falsePositive, 0),
      ),
      anyFalsePositive,
      prfAdvantage,
      ...privacyOf(prfAdvantage, queries, guessChance(guessability, insertions)),
    };
  }

  saved(hasJournal = false): Saved {
    this.assertUsable();
    this.halt();
    const { count, operations } = this.#earlier;
    const { keyId } = this;
    const stored = this.stored();
    const fields = [this.layers.length, ...stored.fields];
    const header = {
      ...this.definition,
      keyId,
      frozen: false,
      count,
      operations,
      fields,
      hasJournal,
    };
    return saveLayers(header, this.authKey as KeyObject, stored);
  }

  discard(): void {
    this.halt();
    for (const { table } of this.layers) table.discard();
    this.close();
  }

  close(): void {
    this.#addingTo = undefined;
    this.halt();
    try {
      this.recorder?.close();
    } finally {
      for (const { table } of this.layers.splice(0)) table.close();
      this.local.key.destroy();
      this.authKey = undefined;
    }
  }
}
