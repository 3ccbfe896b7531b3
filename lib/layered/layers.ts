// What scalable and rotating filters share: Bloom tables of which only the newest takes adds.
import { guessChance, privacyOf } from '../bounds/privacy.js';
import type { Intent } from '../bounds/sizing.js';
import { ADD, type Engine, HAS, type Verb } from '../engine/engine.js';
import { closedError, FilterFullError } from '../errors.js';
import type { Backend, FilterStatus, Progress } from '../filters/backend.js';
import type { Guarantee } from '../filters/guarantee.js';
import type { Part } from '../filters/part.js';
import { type Runtime, randomSalt, type Spec, sizingFor } from '../filters/spec.js';
import { type ItemRules, type PlainItem, readItemRules, rulesOf } from '../items/item.js';
import { type Packed, slicePacked, startOf } from '../items/packed.js';
import { type FilterKey, retainKey } from '../key.js';
import { tableBytes } from '../params.js';
import type { Header } from '../storage/header.js';
import { saveLayers } from '../storage/layered-format.js';
import type { Saved } from '../storage/writer.js';
import type { Options } from '../validate.js';

export interface Layer {
  readonly part: Part;
  /** The whole filter's operations when this layer was made. It has served all since. */
  readonly bornAt: number;
  /** Saved with the layer; the meaning is the subclass's. */
  readonly record: number[];
}

/** The header of a layered filter, without what each kind fills in. */
export type Identity = Omit<Header, 'fields' | 'keyId' | 'frozen'> & Intent;

/** Items per pass over the layers, so that they stay in cache from one layer to the next. */
const STEP_ITEMS = 2048;

export function newIdentity(kind: Header['kind'], intent: Intent, options: Options): Identity {
  return {
    kind,
    ...intent,
    ...readItemRules(options),
    salt: randomSalt(),
    count: 0,
    operations: 0,
  };
}

function isFullError(error: unknown): boolean {
  return error instanceof FilterFullError;
}

export abstract class Layers implements Backend {
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly identity: Identity;
  /** Oldest first. Empty once closed. */
  protected layers: Layer[] = [];
  protected runtime: Runtime;
  protected count: number;
  protected operations: number;

  /** It keeps a handle of its own on the key, since each new layer needs subkeys. */
  protected constructor(identity: Identity, runtime: Runtime) {
    this.identity = identity;
    this.rules = rulesOf(identity);
    this.engine = runtime.engine;
    this.runtime = { ...runtime, key: retainKey(runtime.key) };
    this.count = identity.count;
    this.operations = identity.operations;
  }

  /** Makes room after the newest layer refused an item, or throws FilterFullError. */
  protected abstract makeRoom(): void;
  /** Runs before items are served. Returns how many may be before it must run again. */
  protected abstract prepare(): number;
  /** Adds to the newest layer, given which items the others hold. As Backend.run otherwise. */
  protected abstract addStep(items: Packed, held: Uint8Array, out: Uint8Array): Progress;
  protected abstract addOne(item: PlainItem, held: boolean): boolean;
  protected abstract canMakeRoom(): boolean;
  protected abstract headerFields(): number[];

  get keyId(): string {
    return this.runtime.key.id;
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
    return this.layers.reduce((sum, { part }) => sum + tableBytes(part.spec.params), 0);
  }

  assertUsable(): void {
    if (this.closed) throw closedError();
  }

  /** A fresh salt, and so a fresh PRF. */
  protected specFor(intent: Intent, key: FilterKey = this.runtime.key): Spec {
    const sizing = sizingFor({ kind: 'bloom' }, intent, this.rules.maxItemBytes);
    return { ...this.rules, ...sizing, keyId: key.id, salt: randomSalt(), frozen: false };
  }

  /** Budgets are kept here, not by the layers, which batches may query more often than needed. */
  adopt(part: Part, record: number[]): void {
    part.table.enforceBudget(false);
    this.layers.push({ part, record, bornAt: this.operations - part.table.state().operations });
  }

  #isHeld(item: PlainItem, layerCount: number): boolean {
    for (let i = layerCount - 1; i >= 0; i--) if (this.layers[i].part.has(item)) return true;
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
    for (const { part } of this.layers.slice(0, layerCount)) {
      progress = part.run(HAS, items, found); // a bad item stops each layer at the same place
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
    const isFull = this.newest.part.status().isFull && !this.canMakeRoom();
    const logMiss = (part: Part): number => Math.log1p(-part.status().falsePositiveRate);
    return {
      count: this.count,
      operations: this.operations,
      byteLength: this.byteLength,
      isFull,
      falsePositiveRate:
        0 - Math.expm1(this.layers.reduce((sum, { part }) => sum + logMiss(part), 0)),
    };
  }

  #settleCounters(): void {
    this.assertUsable();
    for (const { part, bornAt } of this.layers) {
      part.table.setCounters({ ...part.table.state(), operations: this.operations - bornAt });
    }
  }

  /** The layers' PRFs are independent, so their bounds add up. */
  guarantee(guessability: Options): Guarantee {
    this.#settleCounters();
    const each = this.layers.map(({ part }) => part.guarantee({}));
    const sum = (name: keyof Guarantee): number => each.reduce((all, one) => all + one[name], 0);
    const chance = (name: keyof Guarantee): number => Math.min(1, sum(name));
    const { queries } = each[0];
    return {
      initial: 0,
      insertions: sum('insertions'),
      queries,
      distance: chance('distance'),
      falsePositive: chance('falsePositive'),
      anyFalsePositive: chance('anyFalsePositive'),
      prfAdvantage: chance('prfAdvantage'),
      ...privacyOf(chance('prfAdvantage'), queries, guessChance(guessability, sum('insertions'))),
    };
  }

  saved(): Saved {
    this.#settleCounters();
    const { count, operations, keyId, layers } = this;
    const fields = [layers.length, ...this.headerFields()];
    const header = { ...this.identity, keyId, frozen: false, count, operations, fields };
    return saveLayers(header, this.runtime.key, layers);
  }

  close(): void {
    for (const { part } of this.layers.splice(0)) part.close();
    this.runtime.key.destroy();
  }
}
