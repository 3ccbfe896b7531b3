// What scalable and rotating filters share: how their layers change, are saved and are measured.
import type { KeyObject } from 'node:crypto';
import { guessChance, privacyOf } from '../bounds/privacy.js';
import type { Sizing, SizingGoal } from '../bounds/sizing.js';
import type { EngineTable } from '../engine/table.js';
import { readItemRules } from '../items/item.js';
import { type FilterKey, retainKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import type { Header } from '../storage/header.js';
import { readName } from '../storage/name.js';
import type { Saved } from '../storage/writer.js';
import type { Options } from '../support/validate.js';
import { randomSalt, type TableDefinition } from '../tables/definition.js';
import { type Guarantee, guaranteeOf } from '../tables/guarantee.js';
import type { FilterStatus, Recorder } from '../tables/item-store.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { Recordable, Usage } from '../tables/recording.js';
import type { LocalSettings } from '../tables/settings.js';
import { type Gauges, shareOf } from '../tables/stats.js';
import { type Change, type DatedChange, describeLayer, readChange } from './change.js';
import { addExposure, type Exposure, NO_EXPOSURE } from './exposure.js';
import { type StoredLayer, type StoredStack, saveLayers, stackAuthKey } from './format.js';
import { type Layer, ServingStack } from './serving.js';

/** The header of a layered filter, without what each kind fills in. */
export type StackDefinition = Omit<Header, 'fields' | 'keyId' | 'frozen'> & SizingGoal;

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

export abstract class LayerStack extends ServingStack implements Recordable {
  definition: StackDefinition;
  protected local: LocalSettings;
  /** Kept, so that a save never depends on an external key's signer. */
  protected authKey: KeyObject | undefined;
  protected refusals = 0;
  /** It keeps a handle of its own on the key, since each new layer needs subkeys. */
  protected constructor(definition: StackDefinition, local: LocalSettings, authKey?: KeyObject) {
    super(definition, local.engine);
    this.authKey = authKey ?? stackAuthKey(definition, local.key);
    this.definition = definition;
    this.local = { ...local, key: retainKey(local.key) };
  }

  /** The header's fields after the number of layers, and the body. */
  protected abstract stored(): StoredStack & { readonly fields: readonly number[] };

  /** As in FilterStats. */
  protected abstract fill(): number;

  get keyId(): string {
    return this.local.key.id;
  }

  get layerCount(): number {
    this.assertUsable();
    return this.layers.length;
  }

  get byteLength(): number {
    return this.layers.reduce((sum, { table }) => sum + tableBytes(table.definition.params), 0);
  }

  /** A fresh salt, and so a fresh PRF. */
  protected definitionFor(sizing: Sizing, key: FilterKey = this.local.key): TableDefinition {
    return { ...this.rules, ...sizing, keyId: key.id, salt: randomSalt(), frozen: false };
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
    this.earlier.operations = change.operations;
    this.apply(change, table);
    return table?.byteLength ?? 0;
  }

  endReplay({ operations }: Usage): void {
    this.earlier.operations = Math.max(this.earlier.operations, operations);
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
    this.earlier.count += count;
  }

  /** Adds are not counted apart. A figure that never grew would have each add renew its reservation. */
  usage(): Usage {
    const { operations } = this;
    return { operations, adds: operations };
  }

  budgets(): { size: Usage; end: Usage } {
    return {
      size: { operations: this.definition.maxOperations ?? Infinity, adds: Infinity },
      end: { operations: this.budgetEnd, adds: Infinity },
    };
  }

  alignClock(): void {}

  status(): FilterStatus {
    const isFull = this.newest.table.status().isFull && !this.canMakeRoom();
    const logMiss = (table: KeyedTable): number => Math.log1p(-table.status().falsePositiveRate);
    return {
      ...this.tally(),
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
    const { count, operations } = this.earlier;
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
    this.haltForGood();
    try {
      this.recorder?.close();
    } finally {
      for (const { table } of this.layers.splice(0)) table.close();
      this.local.key.destroy();
      this.authKey = undefined;
    }
  }
}
