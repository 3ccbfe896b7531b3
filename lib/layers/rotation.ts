// What stands behind a rotating filter. A generation is one layer, or more if the key changed in it.
import { ADD } from '../engine/engine.js';
import type { PlainItem } from '../items/item.js';
import type { Packed } from '../items/packed.js';
import { type FilterKey, requireKey, retainKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import { assertPlausible } from '../storage/header.js';
import type { Decoding, Head } from '../storage/reader.js';
import { BudgetExceededError, FilterFullError, WrongKeyError } from '../support/errors.js';
import { numberBetween, type Options, optionalFunction, wrongType } from '../support/validate.js';
import type { Context } from '../tables/decode.js';
import type { TableDefinition } from '../tables/definition.js';
import type { FilterStatus, Progress } from '../tables/item-store.js';
import { KeyedTable } from '../tables/keyed-table.js';
import { assertFits, LOCAL_OPTIONS, type LocalSettings } from '../tables/settings.js';
import { decodeLayers } from './format.js';
import { type Layer, LayerStack, type StackDefinition } from './stack.js';

export const MAX_GENERATIONS = 64;
export const HOOK_OPTIONS: readonly string[] = ['clock', 'onRotate'];
export const ROTATION_LOAD_OPTIONS: readonly string[] = [
  ...LOCAL_OPTIONS,
  ...HOOK_OPTIONS,
  'previousKeys',
];

/** Indexes into a layer's record. */
const GENERATION = 0;
const LAST_ADD = 1;

export interface RotateEvent {
  /** `'key'` is `rotate({ key })`, which forgets nothing; `'manual'` is `rotate()`. */
  readonly reason: 'count' | 'age' | 'budget' | 'manual' | 'key';
  /** The key that new items now go under. */
  readonly keyId: string;
}

export interface Schedule {
  readonly generations: number;
  /** 0 for no limit. */
  readonly maxAgeMs: number;
  /** The latest time seen. It never goes back, so neither does any item's age. */
  now: number;
  /** When the newest generation began, by the clock and in operations. */
  turnedAt: number;
  turnedAtOperation: number;
}

export class Rotation extends LayerStack {
  readonly schedule: Schedule;
  readonly #clock: () => number;
  readonly #onRotate: ((event: RotateEvent) => void) | undefined;

  constructor(
    definition: StackDefinition,
    local: LocalSettings,
    schedule: Schedule,
    hooks: Options,
  ) {
    super(definition, { ...local, fullAtCapacity: true });
    this.schedule = schedule;
    this.#clock = optionalFunction('clock', hooks.clock) ?? (() => Date.now());
    this.#onRotate = optionalFunction('onRotate', hooks.onRotate);
  }

  /** Makes the first generation. */
  start(): this {
    const definition = this.#nextDefinition(this.local.key);
    assertFits(this.schedule.generations * tableBytes(definition.params), this.local.maxBytes);
    this.#readClock();
    this.schedule.turnedAt = this.schedule.now;
    this.adopt(KeyedTable.open(definition, this.local), [0, 0]);
    return this;
  }

  /** The keys that live layers were made with, oldest first. */
  get keyIds(): string[] {
    this.assertUsable();
    return [...new Set(this.layers.map(({ table }) => table.keyId))];
  }

  /**
   * Each generation holds the whole capacity, since an item that is added again takes room again.
   * The rate is shared among twice as many layers as generations, which leaves room for key
   * changes. A layer is queried in every generation that it lives through, and budgeted for them.
   */
  #nextDefinition(key: FilterKey): TableDefinition {
    const { capacity, falsePositiveRate, maxOperations } = this.definition;
    const { generations } = this.schedule;
    const goal = {
      capacity,
      falsePositiveRate: falsePositiveRate / (2 * generations),
      maxOperations: maxOperations && maxOperations * generations,
    };
    return this.definitionFor(goal, key);
  }

  #readClock(): void {
    if (this.schedule.maxAgeMs === 0) return;
    const time = numberBetween("The clock's time", this.#clock(), 0, Number.MAX_SAFE_INTEGER);
    this.schedule.now = Math.max(this.schedule.now, Math.floor(time));
  }

  #generationCount(): number {
    return new Set(this.layers.map(({ record }) => record[GENERATION])).size;
  }

  /** Whether it holds an item that maxAgeMs still protects. */
  #isYoung({ table, record }: Layer): boolean {
    const { now, maxAgeMs } = this.schedule;
    return now - record[LAST_ADD] < maxAgeMs && table.core.state().count > 0;
  }

  /** What the next turn must forget: no layer outlives the turns that it was budgeted for. */
  #dueToGo(): Layer[] {
    const last = this.newest.record[GENERATION] + 1 - this.schedule.generations;
    return this.layers.filter(({ record }) => record[GENERATION] <= last);
  }

  #forget(layers: readonly Layer[]): void {
    this.layers = this.layers.filter((layer) => !layers.includes(layer));
    for (const { table } of layers) table.close();
  }

  #expire(): void {
    const { now, maxAgeMs } = this.schedule;
    const hasExpired = (layer: Layer): boolean =>
      layer !== this.newest && now - layer.record[LAST_ADD] >= maxAgeMs;
    if (maxAgeMs > 0 && this.layers.some(hasExpired)) this.#forget(this.layers.filter(hasExpired));
  }

  protected canMakeRoom(): boolean {
    return !this.#dueToGo().some((layer) => this.#isYoung(layer));
  }

  /** The new layer is allocated first, so that a failure loses nothing. */
  #turn(reason: RotateEvent['reason']): void {
    if (!this.canMakeRoom()) {
      const Refusal = reason === 'budget' ? BudgetExceededError : FilterFullError;
      const remedy = reason === 'budget' ? 'maxOperations' : 'capacity';
      throw new Refusal(
        'The filter cannot turn over yet: that would forget items younger than maxAgeMs. Nothing ' +
          `was lost. Try again later, or raise ${remedy} or generations.`,
      );
    }
    const table = KeyedTable.open(this.#nextDefinition(this.local.key), this.local);
    const generation = this.newest.record[GENERATION] + 1;
    this.#forget(this.#dueToGo());
    this.adopt(table, [generation, 0]);
    this.#expire();
    this.schedule.turnedAt = this.schedule.now;
    this.schedule.turnedAtOperation = this.operations;
    this.#onRotate?.({ reason, keyId: this.keyId });
  }

  protected makeRoom(): void {
    this.#turn('count');
  }

  protected prepare(): number {
    const { schedule } = this;
    if (schedule.maxAgeMs > 0) {
      this.#readClock();
      this.assertUsable();
      this.#expire();
      const period = schedule.maxAgeMs / (schedule.generations - 1);
      if (schedule.now - schedule.turnedAt >= period && this.canMakeRoom()) this.#turn('age');
    }
    const { maxOperations = Infinity } = this.definition;
    const left = (): number => maxOperations - (this.operations - schedule.turnedAtOperation);
    if (left() <= 0) this.#turn('budget');
    return Math.max(1, left()); // onRotate may itself have used the filter
  }

  /** Whether it is full depends on the time. */
  override status(): FilterStatus {
    this.#readClock();
    return super.status();
  }

  rotate(): void {
    this.#readClock();
    this.assertUsable();
    this.#expire();
    this.#turn('manual');
  }

  /** Continues the newest generation in a layer under another key, and forgets nothing. */
  changeKey(key: FilterKey): void {
    const { table: last, record } = this.newest;
    const unused = last.core.state().count === 0 ? [this.newest] : [];
    if (this.layers.length - unused.length - this.#generationCount() >= this.schedule.generations) {
      throw new FilterFullError(
        `The key has changed ${this.schedule.generations} times within the live window, which is ` +
          'all that the rate allows for. Wait for a turn, or call rotate() to forget the oldest.',
      );
    }
    const bytesInUse = this.byteLength - unused.length * tableBytes(last.definition.params);
    const table = KeyedTable.open(this.#nextDefinition(key), { ...this.local, key, bytesInUse });
    this.adopt(table, [record[GENERATION], 0]);
    this.#forget(unused);
    this.local.key.destroy();
    this.local = { ...this.local, key: retainKey(key) };
    this.#onRotate?.({ reason: 'key', keyId: key.id });
  }

  /** An item that an older layer holds goes into the newest too, which makes it recent again. */
  protected addOne(item: PlainItem, held: boolean): boolean {
    const { table, record } = this.newest;
    const added = table.add(item);
    record[LAST_ADD] = this.schedule.now;
    return added && !held;
  }

  protected addStep(items: Packed, held: Uint8Array, out: Uint8Array): Progress {
    const { table, record } = this.newest;
    const progress = table.run(ADD, items, out);
    if (progress.processed > 0) record[LAST_ADD] = this.schedule.now;
    for (let i = 0; i < progress.processed; i++) out[i] &= held[i] ^ 1;
    return progress;
  }

  protected headerFields(): number[] {
    const { generations, maxAgeMs, now, turnedAt, turnedAtOperation } = this.schedule;
    return [generations, maxAgeMs, now, turnedAt, turnedAtOperation];
  }
}

export function* decodeRotation(head: Head, context: Context): Decoding<Rotation> {
  const { header } = head;
  const { local, options } = context;
  const { previousKeys = [] } = options;
  if (!Array.isArray(previousKeys)) throw wrongType('previousKeys', 'an array', previousKeys);
  const keys = [local.key, ...previousKeys.map(requireKey)];
  const [layerCount, generations, maxAgeMs, now, turnedAt, turnedAtOperation] = header.fields;
  const layers = yield* decodeLayers(head, context, {
    headerFields: 5,
    recordFields: 2,
    accepts: ({ operations }) =>
      generations >= 2 &&
      generations <= MAX_GENERATIONS &&
      layerCount <= 2 * generations &&
      turnedAt <= now &&
      turnedAtOperation <= operations,
    settingsFor({ keyId }) {
      const key = keys.find(({ id }) => id === keyId);
      if (key) return { ...local, key, fullAtCapacity: true };
      const error = new WrongKeyError(keyId, local.key.id);
      error.message = `Part of the window was made with key ${keyId}. Pass it in previousKeys.`;
      throw error;
    },
  });
  const order = layers.map(({ record }) => record[GENERATION]);
  assertPlausible(order.every((generation, i) => i === 0 || generation >= order[i - 1]));
  const schedule = { generations, maxAgeMs, now, turnedAt, turnedAtOperation };
  const rotation = new Rotation(header as StackDefinition, local, schedule, options);
  for (const { table, record } of layers) rotation.adopt(table, record);
  return rotation;
}
