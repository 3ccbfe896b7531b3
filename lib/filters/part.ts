// One keyed table with its rules: the backend of a Bloom or cuckoo filter, and a layer of the
// filters that have several.
import { tagChance } from '../bounds/formulas.js';
import {
  ADD,
  type Engine,
  FULL,
  HAS,
  type KeyedTable,
  OVER_BUDGET,
  type Status,
  type TableConfig,
  type TableState,
  TOO_LONG,
  type Verb,
  YES,
} from '../engine/engine.js';
import { BudgetExceededError, closedError, FilterFrozenError, FilterFullError } from '../errors.js';
import { type ItemRules, itemTooLarge, type PlainItem, rulesOf } from '../items/item.js';
import { badOffsets, type Packed, slicePacked } from '../items/packed.js';
import { withMaterial } from '../key.js';
import { type FilterParams, labelOf, tableBytes } from '../params.js';
import { saveTable } from '../storage/table-format.js';
import type { Saved } from '../storage/writer.js';
import type { Options } from '../validate.js';
import type { Answers, Backend, FilterStatus, Progress } from './backend.js';
import { type Guarantee, guaranteeOf } from './guarantee.js';
import type { BudgetCallback } from './options.js';
import { assertFits, type Runtime, type Spec } from './spec.js';

export function configOf(spec: Spec, fullAtCapacity = false): TableConfig {
  const { params, maxItemBytes, maxOperations = Infinity, maxSetBits = Infinity } = spec;
  const maxCount =
    fullAtCapacity || maxOperations < Infinity ? (spec.capacity as number) : Infinity;
  return { params, maxItemBytes, maxOperations, maxCount, maxSetBits };
}

function stateRate(params: FilterParams, { count, occupied }: TableState): number {
  if (params.kind === 'bloom') return (occupied / params.bits) ** params.hashes;
  // A tag in a bucket answers for items of two buckets; one in the stash, for items of all.
  const stashed = count - occupied;
  return Math.min(1, ((2 * occupied) / params.buckets + stashed) * tagChance(params.tagBits));
}

export class Part implements Backend {
  readonly spec: Spec;
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly onBudgetExceeded: BudgetCallback | undefined;
  readonly background: Backend['background'];
  onClose: (() => void) | undefined;
  #table: KeyedTable | undefined;
  #frozen: boolean;
  #overBudget = false;

  constructor(spec: Spec, engine: Engine, table: KeyedTable, onBudgetExceeded?: BudgetCallback) {
    this.spec = spec;
    this.rules = rulesOf(spec);
    this.engine = engine;
    this.onBudgetExceeded = onBudgetExceeded;
    this.#table = table;
    this.#frozen = spec.frozen;
    Object.freeze(spec.params);
    this.background = table.runInBackground && {
      run: (verb, items) => this.#runInBackground(verb, items),
      queriesLeft: () =>
        spec.maxOperations === undefined || this.#overBudget
          ? Infinity
          : spec.maxOperations - this.table.state().operations,
    };
  }

  static open(spec: Spec, runtime: Runtime): Part {
    const { key, engine, maxBytes, onBudgetExceeded, bytesInUse = 0 } = runtime;
    assertFits(bytesInUse + tableBytes(spec.params), maxBytes);
    const table = withMaterial(
      key,
      labelOf(spec.params),
      Buffer.from(spec.salt, 'hex'),
      (subkeys) => engine.open(configOf(spec, runtime.fullAtCapacity), subkeys),
    );
    return new Part(spec, engine, table, onBudgetExceeded);
  }

  get keyId(): string {
    return this.spec.keyId;
  }

  get closed(): boolean {
    return this.#table === undefined;
  }

  get table(): KeyedTable {
    if (this.#table === undefined) throw closedError();
    return this.#table;
  }

  #tableFor(verb: Verb): KeyedTable {
    const { table } = this;
    if (verb === ADD && this.#frozen) {
      throw new FilterFrozenError('This filter is frozen. Build a new one to change its items.');
    }
    return table;
  }

  assertUsable(verb: Verb): void {
    this.#tableFor(verb);
  }

  add(item: PlainItem): boolean {
    const status = this.#tableFor(ADD).add(item);
    if (status <= YES) return status === YES;
    this.recover(status);
    return this.add(item);
  }

  has(item: PlainItem): boolean {
    const status = this.#tableFor(HAS).has(item);
    if (status <= YES) return status === YES;
    this.recover(status);
    return this.has(item);
  }

  run(verb: Verb, items: Packed, out: Uint8Array): Progress {
    let processed = 0;
    try {
      for (let rest = items, restOut = out; ; ) {
        const outcome = this.#tableFor(verb).run(verb, rest, restOut);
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
        const table = this.#tableFor(verb) as Required<KeyedTable>;
        const outcome = await table.runInBackground(verb, slicePacked(items, processed));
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
    if (status === FULL) {
      throw new FilterFullError(
        'The filter is full: it could not take more and keep its promise. Nothing was lost. ' +
          'Use a larger capacity, a ScalableBloomFilter or a RotatingFilter.',
      );
    }
    if (status !== OVER_BUDGET) throw status === TOO_LONG ? itemTooLarge(this.spec) : badOffsets();
    const { onBudgetExceeded } = this;
    const maxOperations = this.spec.maxOperations as number;
    if (!onBudgetExceeded) {
      throw new BudgetExceededError(
        `The filter's budget of ${maxOperations} operations is spent. Build a new filter, or ` +
          'pass onBudgetExceeded to serve on with a weaker guarantee.',
      );
    }
    if (this.#overBudget) return;
    this.#overBudget = true;
    this.table.enforceBudget(false);
    onBudgetExceeded({ maxOperations });
  }

  /** Until `endBuilding`, adds are the paper's Rep: no operations, and allowed though frozen. */
  beginBuilding(): void {
    this.#frozen = false;
    this.table.enforceBudget(false);
  }

  endBuilding(): void {
    const { count, operations } = this.table.state();
    this.table.setCounters({ count, operations: 0, initial: operations, initialStored: count });
    this.table.enforceBudget(true);
    this.#frozen = this.spec.frozen;
  }

  status(): FilterStatus {
    const state = this.table.state();
    return {
      count: state.count,
      operations: state.operations,
      byteLength: tableBytes(this.spec.params),
      isFull: state.full,
      falsePositiveRate: stateRate(this.spec.params, state),
    };
  }

  guarantee(guessability: Options): Guarantee {
    return guaranteeOf(this.spec, this.table.state(), guessability);
  }

  saved(): Saved {
    return saveTable(this.spec, this.table);
  }

  close(): void {
    this.#table?.close();
    this.#table = undefined;
    this.onClose?.();
  }
}
