// The backend of a scalable filter.
import type { Intent } from '../bounds/sizing.js';
import { ADD } from '../engine/engine.js';
import { FilterFullError } from '../errors.js';
import type { Progress } from '../filters/backend.js';
import { Part } from '../filters/part.js';
import { RUNTIME_OPTIONS, type Runtime, type Spec } from '../filters/spec.js';
import type { PlainItem } from '../items/item.js';
import { type Packed, pickPacked } from '../items/packed.js';
import { tableBytes } from '../params.js';
import { wrongKind } from '../storage/header.js';
import { decodeLayers } from '../storage/layered-format.js';
import type { Decoder } from '../storage/reader.js';
import { type Identity, Layers } from './layers.js';

/** Layer i has (1 - r) r^i of the rate, which sums to at most all of it. */
const TIGHTENING = 0.85;

export class Growth extends Layers {
  /** The maxBytes that the caller gave, which is saved; or 0. */
  readonly #cap: number;

  constructor(identity: Identity, runtime: Runtime, cap: number) {
    super(identity, { ...runtime, maxBytes: cap || runtime.maxBytes });
    this.#cap = cap;
  }

  static create(identity: Identity, runtime: Runtime, cap: number): Growth {
    const growth = new Growth(identity, runtime, cap);
    growth.adopt(Part.open(growth.#nextSpec(), growth.runtime), []);
    return growth;
  }

  #nextSpec(): Spec {
    const index = this.layers.length;
    const intent: Intent = {
      capacity: this.identity.capacity * 2 ** index,
      falsePositiveRate: this.identity.falsePositiveRate * (1 - TIGHTENING) * TIGHTENING ** index,
    };
    return this.specFor(intent);
  }

  #bytesAfterGrowing(): number {
    return this.byteLength + tableBytes(this.#nextSpec().params);
  }

  protected canMakeRoom(): boolean {
    return this.#bytesAfterGrowing() <= this.runtime.maxBytes;
  }

  protected makeRoom(): void {
    if (!this.canMakeRoom()) {
      throw new FilterFullError(
        `The filter is full: growing would take ${this.#bytesAfterGrowing()} bytes, and maxBytes ` +
          `allows ${this.runtime.maxBytes}. Nothing was lost. Save it and load it with more.`,
      );
    }
    this.adopt(Part.open(this.#nextSpec(), this.runtime), []);
  }

  protected prepare(): number {
    return Infinity;
  }

  protected addOne(item: PlainItem, held: boolean): boolean {
    return !held && this.newest.part.add(item);
  }

  /** Items that an older layer holds must not take room in the newest. */
  protected addStep(items: Packed, held: Uint8Array, out: Uint8Array): Progress {
    const picks: number[] = [];
    for (let i = 0; i < items.count; i++) if (held[i] === 0) picks.push(i);
    if (picks.length === items.count) return this.newest.part.run(ADD, items, out);
    const added = new Uint8Array(picks.length);
    const { processed, failure } = this.newest.part.run(ADD, pickPacked(items, picks), added);
    const answered = picks[processed] ?? items.count;
    out.fill(0, 0, answered);
    for (let i = 0; i < processed; i++) out[picks[i]] = added[i];
    return { processed: answered, failure };
  }

  protected headerFields(): number[] {
    return [this.#cap];
  }
}

export const growthDecoder: Decoder<Growth> = {
  options: RUNTIME_OPTIONS,
  *decode(head, context) {
    const { header } = head;
    if (header.kind !== 'scalable') throw wrongKind(header.kind, 'scalable');
    const { runtime, options } = context;
    const layers = yield* decodeLayers(head, context, {
      headerFields: 1,
      recordFields: 0,
      accepts: ({ maxOperations }) => maxOperations === undefined,
      runtimeFor: () => runtime,
    });
    const cap = options.maxBytes === undefined ? header.fields[1] : runtime.maxBytes;
    const growth = new Growth(header as Identity, runtime, cap);
    for (const { part, record } of layers) growth.adopt(part, record);
    return growth;
  },
};
