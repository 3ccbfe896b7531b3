// What stands behind a scalable filter.
import type { KeyObject } from 'node:crypto';
import { type Sizing, type SizingGoal, sizingFor, tableSearch } from '../bounds/sizing.js';
import { kindOf, tableBytes } from '../kinds/index.js';
import type { Decoding, Head } from '../storage/reader.js';
import { FilterFullError } from '../support/errors.js';
import type { Context, Decoded } from '../tables/decode.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { LocalSettings } from '../tables/settings.js';
import { roundFill, shareOf } from '../tables/stats.js';
import { decodeLayers, type StoredStack } from './format.js';
import { LayerStack, type StackDefinition } from './stack.js';

/** Layer i has (1 - r) r^i of the rate, which sums to at most all of it. */
const TIGHTENING = 0.85;
/** Where no limit is known, `fill` reckons with this one. */
const LARGEST_BYTES = 2 ** 38;

export class Growth extends LayerStack {
  /** The maxBytes that the caller gave, which is saved; or 0. */
  readonly cap: number;
  /** Whether it was loaded with another than it was saved with. */
  hasNewCap = false;
  readonly #sizings: Sizing[] = [];
  /** Items that an older layer holds must not take room in the newest. */
  protected readonly refreshes = false;

  constructor(definition: StackDefinition, local: LocalSettings, cap: number, authKey?: KeyObject) {
    super(definition, { ...local, maxBytes: cap || local.maxBytes }, authKey);
    this.cap = cap;
  }

  static create(definition: StackDefinition, local: LocalSettings, cap: number): Growth {
    const growth = new Growth(definition, local, cap);
    growth.#grow();
    return growth;
  }

  /** Kept, since the search takes far longer than the calls that need its result. */
  #sizingOf(index: number): Sizing {
    const goal: SizingGoal = {
      capacity: this.definition.capacity * 2 ** index,
      falsePositiveRate: this.definition.falsePositiveRate * (1 - TIGHTENING) * TIGHTENING ** index,
    };
    this.#sizings[index] ??= sizingFor(tableSearch('bloom'), goal, this.rules.maxItemBytes);
    return this.#sizings[index];
  }

  get #next(): Sizing {
    return this.#sizingOf(this.layers.length);
  }

  protected fill(): number {
    const loads = this.layers.map(({ table }) => table.load());
    const items = loads.reduce((sum, load) => sum + load.items, 0);
    let room = loads.reduce((sum, load) => sum + load.room, 0);
    let bytes = this.byteLength;
    // It stops once the share is too small to show.
    for (let index = loads.length; roundFill(items / room) > 0; index++) {
      const sizing = this.#sizingOf(index);
      bytes += tableBytes(sizing.params);
      if (bytes > Math.min(this.local.maxBytes, LARGEST_BYTES)) break;
      room += kindOf(sizing.params).load(sizing, { count: 0, occupied: 0 }).room;
    }
    return shareOf(items, room);
  }

  #grow(): void {
    this.settle();
    const table = KeyedTable.open(this.definitionFor(this.#next), this.local);
    this.change({}, { table, record: [] });
  }

  #bytesAfterGrowing(): number {
    return this.byteLength + tableBytes(this.#next.params);
  }

  protected canMakeRoom(): boolean {
    return this.#bytesAfterGrowing() <= this.local.maxBytes;
  }

  protected makeRoom(): void {
    if (!this.canMakeRoom()) {
      this.refusals++;
      throw new FilterFullError(
        `The filter is full: growing would take ${this.#bytesAfterGrowing()} bytes, and maxBytes ` +
          `allows ${this.local.maxBytes}. Nothing was lost. Save it and load it with more.`,
      );
    }
    this.#grow();
  }

  protected stored(): StoredStack & { fields: number[] } {
    return { fields: [this.cap], summary: Buffer.alloc(0), layers: this.storedLayers() };
  }
}

export function* decodeGrowth(head: Head, context: Context): Decoding<Decoded<Growth>> {
  const { header } = head;
  const { local, options } = context;
  const { layers, seal } = yield* decodeLayers(head, context, {
    headerFields: 1,
    summaryBytes: 0,
    recordFields: 0,
    accepts: ({ maxOperations }) => maxOperations === undefined,
    settingsFor: () => local,
  });
  const cap = options.maxBytes === undefined ? header.fields[1] : local.maxBytes;
  const growth = new Growth(header as StackDefinition, local, cap, seal.authKey);
  growth.hasNewCap = cap !== header.fields[1];
  for (const { table, record, operations } of layers) growth.adopt(table, record, operations);
  return { store: growth, seal };
}
