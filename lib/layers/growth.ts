// What stands behind a scalable filter.
import type { KeyObject } from 'node:crypto';
import { type SizingGoal, sizingFor, tableSearch } from '../bounds/sizing.js';
import { ADD } from '../engine/engine.js';
import type { PlainItem } from '../items/item.js';
import { type Packed, pickPacked } from '../items/packed.js';
import { tableBytes } from '../kinds/index.js';
import type { Decoding, Head } from '../storage/reader.js';
import { FilterFullError } from '../support/errors.js';
import type { Context } from '../tables/decode.js';
import type { TableDefinition } from '../tables/definition.js';
import type { Progress } from '../tables/item-store.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { LocalSettings } from '../tables/settings.js';
import { decodeLayers, type StoredStack } from './format.js';
import { LayerStack, type StackDefinition } from './stack.js';

/** Layer i has (1 - r) r^i of the rate, which sums to at most all of it. */
const TIGHTENING = 0.85;

export class Growth extends LayerStack {
  /** The maxBytes that the caller gave, which is saved; or 0. */
  readonly #cap: number;

  constructor(definition: StackDefinition, local: LocalSettings, cap: number, authKey?: KeyObject) {
    super(definition, { ...local, maxBytes: cap || local.maxBytes }, authKey);
    this.#cap = cap;
  }

  static create(definition: StackDefinition, local: LocalSettings, cap: number): Growth {
    const growth = new Growth(definition, local, cap);
    growth.adopt(KeyedTable.open(growth.#nextDefinition(), growth.local), []);
    return growth;
  }

  #nextDefinition(): TableDefinition {
    const index = this.layers.length;
    const goal: SizingGoal = {
      capacity: this.definition.capacity * 2 ** index,
      falsePositiveRate: this.definition.falsePositiveRate * (1 - TIGHTENING) * TIGHTENING ** index,
    };
    return this.definitionFor(sizingFor(tableSearch('bloom'), goal, this.rules.maxItemBytes));
  }

  #bytesAfterGrowing(): number {
    return this.byteLength + tableBytes(this.#nextDefinition().params);
  }

  protected canMakeRoom(): boolean {
    return this.#bytesAfterGrowing() <= this.local.maxBytes;
  }

  protected makeRoom(): void {
    if (!this.canMakeRoom()) {
      throw new FilterFullError(
        `The filter is full: growing would take ${this.#bytesAfterGrowing()} bytes, and maxBytes ` +
          `allows ${this.local.maxBytes}. Nothing was lost. Save it and load it with more.`,
      );
    }
    this.adopt(KeyedTable.open(this.#nextDefinition(), this.local), []);
  }

  protected prepare(): number {
    return Infinity;
  }

  protected addOne(item: PlainItem, held: boolean): boolean {
    return !held && this.newest.table.add(item);
  }

  /** Items that an older layer holds must not take room in the newest. */
  protected addStep(items: Packed, held: Uint8Array, out: Uint8Array): Progress {
    const picks: number[] = [];
    for (let i = 0; i < items.count; i++) if (held[i] === 0) picks.push(i);
    if (picks.length === items.count) return this.newest.table.run(ADD, items, out);
    const added = new Uint8Array(picks.length);
    const { processed, failure } = this.newest.table.run(ADD, pickPacked(items, picks), added);
    const answered = picks[processed] ?? items.count;
    out.fill(0, 0, answered);
    for (let i = 0; i < processed; i++) out[picks[i]] = added[i];
    return { processed: answered, failure };
  }

  protected stored(): StoredStack & { fields: number[] } {
    return { fields: [this.#cap], summary: Buffer.alloc(0), layers: this.layers };
  }
}

export function* decodeGrowth(head: Head, context: Context): Decoding<Growth> {
  const { header } = head;
  const { local, options } = context;
  const { layers, authKey } = yield* decodeLayers(head, context, {
    headerFields: 1,
    summaryBytes: 0,
    recordFields: 0,
    accepts: ({ maxOperations }) => maxOperations === undefined,
    settingsFor: () => local,
  });
  const cap = options.maxBytes === undefined ? header.fields[1] : local.maxBytes;
  const growth = new Growth(header as StackDefinition, local, cap, authKey);
  for (const { table, record } of layers) growth.adopt(table, record);
  return growth;
}
