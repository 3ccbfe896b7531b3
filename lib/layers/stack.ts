// What scalable and rotating filters share: Bloom tables of which only the newest takes adds.
import type { KeyObject } from 'node:crypto';
import { guessChance, privacyOf } from '../bounds/privacy.js';
import type { Sizing, SizingGoal } from '../bounds/sizing.js';
import { ADD, type Engine, HAS, type Verb } from '../engine/engine.js';
import { type ItemRules, type PlainItem, readItemRules, rulesOf } from '../items/item.js';
import { type Packed, slicePacked, startOf } from '../items/packed.js';
import { type FilterKey, retainKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import type { Header } from '../storage/header.js';
import { readName } from '../storage/name.js';
import type { Saved } from '../storage/writer.js';
import { closedError, FilterFullError } from '../support/errors.js';
import type { Options } from '../support/validate.js';
import { randomSalt, type TableDefinition } from '../tables/definition.js';
import type { Guarantee } from '../tables/guarantee.js';
import type { FilterStatus, ItemStore, Progress } from '../tables/item-store.js';
import type { KeyedTable } from '../tables/keyed-table.js';
import type { LocalSettings } from '../tables/settings.js';
import { addExposure, type Exposure, NO_EXPOSURE } from './exposure.js';
import { type StoredStack, saveLayers, stackAuthKey } from './format.js';

export interface Layer {
  readonly table: KeyedTable;
  /** The whole filter's operations when this layer was made. It has served all since. */
  readonly bornAt: number;
  /** Saved with the layer; the meaning is the subclass's. */
  readonly record: number[];
}

/** The header of a layered filter, without what each kind fills in. */
export type StackDefinition = Omit<Header, 'fields' | 'keyId' | 'frozen'> & SizingGoal;

/** Items per pass over the layers, so that they stay in cache from one layer to the next. */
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

function isFullError(error: unknown): boolean {
  return error instanceof FilterFullError;
}

export abstract class LayerStack implements ItemStore {
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly definition: StackDefinition;
  /** Oldest first. Empty once closed. */
  protected layers: Layer[] = [];
  protected local: LocalSettings;
  /** Kept, so that a save never depends on an external key's signer. */
  protected authKey: KeyObject | undefined;
  protected count: number;
  protected operations: number;

  /** It keeps a handle of its own on the key, since each new layer needs subkeys. */
  protected constructor(definition: StackDefinition, local: LocalSettings, authKey?: KeyObject) {
    this.authKey = authKey ?? stackAuthKey(definition, local.key);
    this.definition = definition;
    this.rules = rulesOf(definition);
    this.engine = local.engine;
    this.local = { ...local, key: retainKey(local.key) };
    this.count = definition.count;
    this.operations = definition.operations;
  }

  /** Makes room after the newest layer refused an item, or throws FilterFullError. */
  protected abstract makeRoom(): void;
  /** Runs before items are served. Returns how many may be before it must run again. */
  protected abstract prepare(): number;
  /** Adds to the newest layer, given which items the others hold. As ItemStore.run otherwise. */
  protected abstract addStep(items: Packed, held: Uint8Array, out: Uint8Array): Progress;
  protected abstract addOne(item: PlainItem, held: boolean): boolean;
  protected abstract canMakeRoom(): boolean;
  /** The header's fields after the number of layers, and the body. */
  protected abstract stored(): StoredStack & { readonly fields: readonly number[] };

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

  protected get byteLength(): number {
    return this.layers.reduce((sum, { table }) => sum + tableBytes(table.definition.params), 0);
  }

  assertUsable(): void {
    if (this.closed) throw closedError();
  }

  /** A fresh salt, and so a fresh PRF. */
  protected definitionFor(sizing: Sizing, key: FilterKey = this.local.key): TableDefinition {
    return { ...this.rules, ...sizing, keyId: key.id, salt: randomSalt(), frozen: false };
  }

  /** Budgets are kept here, not by the layers, which batches may query more often than needed. */
  adopt(table: KeyedTable, record: number[]): void {
    table.core.enforceBudget(false);
    this.layers.push({ table, record, bornAt: this.operations - table.core.state().operations });
  }

  #isHeld(item: PlainItem, layerCount: number): boolean {
    for (let i = layerCount - 1; i >= 0; i--) if (this.layers[i].table.has(item)) return true;
    return false;
  }

  has(item: PlainItem): boolean {
    this.assertUsable();
    this.prepare();
    const held = this.#isHeld(item, this.layerCount);
    this.operations++;
    return held;
  }

  add(item: PlainItem): boolean {
    this.assertUsable();
    this.prepare();
    const held = this.#isHeld(item, this.layerCount - 1);
    for (;;) {
      try {
        const added = this.addOne(item, held);
        this.operations++;
        if (added) this.count++;
        return added;
      } catch (error) {
        if (!isFullError(error)) throw error;
      }
      if (!this.canMakeRoom()) this.operations++; // a refused add was a query
      this.makeRoom();
    }
  }

  /** Sets out[i] if one of the first `layerCount` layers holds item i. */
  #probe(items: Packed, layerCount: number, out: Uint8Array): Progress {
    let progress: Progress = { processed: items.count };
    const held = new Uint8Array(items.count);
    const found = new Uint8Array(items.count);
    for (const { table } of this.layers.slice(0, layerCount)) {
      progress = table.run(HAS, items, found); // a bad item stops each layer at the same place
      for (let i = 0; i < progress.processed; i++) held[i] |= found[i];
    }
    out.set(held.subarray(0, progress.processed));
    return progress;
  }

  /** Runs items up to the first that is bad or needs a new layer. */
  #step(verb: Verb, items: Packed, out: Uint8Array): Progress {
    if (verb === HAS) return this.#probe(items, this.layerCount, out);
    const held = new Uint8Array(items.count);
    const probed = this.#probe(items, this.layerCount - 1, held);
    const added = this.addStep(slicePacked(items, 0, probed.processed), held, out);
    for (let i = 0; i < added.processed; i++) this.count += out[i];
    return added.failure ? added : probed;
  }

  run(verb: Verb, items: Packed, out: Uint8Array): Progress {
    let done = 0;
    try {
      while (done < items.count) {
        this.assertUsable();
        const end = Math.min(items.count, done + Math.min(STEP_ITEMS, this.prepare()));
        const step = this.#step(verb, slicePacked(items, done, end), out.subarray(done));
        done += step.processed;
        this.operations += step.processed;
        if (!step.failure) continue;
        if (verb !== ADD || !isFullError(step.failure.error)) throw step.failure.error;
        // A copy, since making room may call the caller's code.
        const item = items.data.slice(startOf(items, done), startOf(items, done + 1));
        out[done] = this.add(item) ? 1 : 0;
        done++;
      }
      return { processed: done };
    } catch (error) {
      return { processed: done, failure: { error } };
    }
  }

  status(): FilterStatus {
    const isFull = this.newest.table.status().isFull && !this.canMakeRoom();
    const logMiss = (table: KeyedTable): number => Math.log1p(-table.status().falsePositiveRate);
    return {
      count: this.count,
      operations: this.operations,
      byteLength: this.byteLength,
      isFull,
      falsePositiveRate:
        0 - Math.expm1(this.layers.reduce((sum, { table }) => sum + logMiss(table), 0)),
    };
  }

  #settle({ table, bornAt }: Layer): void {
    table.core.setCounters({ ...table.core.state(), operations: this.operations - bornAt });
  }

  /** A layer's own figures, for all the calls that it has served. */
  protected figuresOf(layer: Layer): Guarantee {
    this.#settle(layer);
    return layer.table.guarantee({});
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

  saved(): Saved {
    this.assertUsable();
    for (const layer of this.layers) this.#settle(layer);
    const { count, operations, keyId } = this;
    const stored = this.stored();
    const fields = [this.layers.length, ...stored.fields];
    const header = { ...this.definition, keyId, frozen: false, count, operations, fields };
    return saveLayers(header, this.authKey as KeyObject, stored);
  }

  close(): void {
    for (const { table } of this.layers.splice(0)) table.close();
    this.local.key.destroy();
    this.authKey = undefined;
  }
}
