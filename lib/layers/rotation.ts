// What stands behind a rotating filter. A generation is one layer, or more if the key changed in it.
import type { KeyObject } from 'node:crypto';
import type { Sizing } from '../bounds/sizing.js';
import { type FilterKey, retainKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import { BudgetExceededError, FilterFullError } from '../support/errors.js';
import { type Options, optionalFunction } from '../support/validate.js';
import type { FilterStatus } from '../tables/item-store.js';
import { KeyedTable } from '../tables/keyed-table.js';
import type { Usage } from '../tables/recording.js';
import { assertFits, type LocalSettings } from '../tables/settings.js';
import { shareOf } from '../tables/stats.js';
import type { DatedChange } from './change.js';
import { type Clock, injectedClock, SystemClock } from './clock.js';
import { addExposure, type Exposure, encodeExposure, NO_EXPOSURE } from './exposure.js';
import { type StoredLayer, type StoredStack, stackAuthKey } from './format.js';
import { type GenerationSizes, generationSizes } from './generation-size.js';
import type { Layer } from './serving.js';
import { LayerStack, type StackDefinition } from './stack.js';

export const MAX_GENERATIONS = 64;
export const HOOK_OPTIONS: readonly string[] = ['clock', 'onRotate'];
/** Indexes into a layer's record. */
export const GENERATION = 0;
const LAST_ADD = 1;

/** What `onRotate` is told of a turn. */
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
  /** The clock's last reading. */
  now: number;
  /** When the newest generation began, by the clock and in operations. */
  turnedAt: number;
  turnedAtOperation: number;
}

export class Rotation extends LayerStack {
  readonly schedule: Schedule;
  #clock: Clock | undefined;
  readonly #readTime: (() => number) | undefined;
  readonly #onRotate: ((event: RotateEvent) => void) | undefined;
  #sizes: GenerationSizes;
  #sizing: Sizing;
  #retired: Exposure = NO_EXPOSURE;
  /** Before this time, no layer expires and no turn by age is due. */
  #quietUntil = 0;
  /** Adding an item again makes it recent again. */
  protected readonly refreshes = true;

  constructor(
    definition: StackDefinition,
    local: LocalSettings,
    schedule: Schedule,
    hooks: Options,
    authKey?: KeyObject,
  ) {
    super(definition, { ...local, fullAtCapacity: true }, authKey);
    this.schedule = schedule;
    this.#readTime = optionalFunction('clock', hooks.clock);
    this.#startClock();
    this.#onRotate = optionalFunction('onRotate', hooks.onRotate);
    this.#sizes = generationSizes(definition, schedule.generations);
    this.#sizing = this.#sizes.full;
  }

  #startClock(): void {
    const { maxAgeMs, now } = this.schedule;
    if (maxAgeMs === 0) return;
    this.#clock = this.#readTime ? injectedClock(this.#readTime, now) : new SystemClock(now);
  }

  /** Makes the first generation. */
  start(): this {
    this.#fitSizing();
    this.#readClock();
    this.schedule.turnedAt = this.schedule.now;
    this.adopt(this.#openLayer(this.local.key), [0, 0]);
    return this;
  }

  /** Goes on from a saved copy. */
  resume(layers: readonly StoredLayer[], retired: Exposure): this {
    for (const { table, record, operations } of layers) this.adopt(table, record, operations);
    this.#retired = retired;
    this.#fitSizing();
    return this;
  }

  /** The most that the tables can come to take, with `more` layers than key changes have left now. */
  #peakBytes(sizing: Sizing, more = 0): number {
    const tables = this.schedule.generations + this.layers.length - this.#generationCount() + more;
    const sizes = [sizing, ...this.layers.map(({ table }) => table.definition)];
    return tables * Math.max(...sizes.map(({ params }) => tableBytes(params)));
  }

  #fitSizing(): void {
    const { full, least } = this.#sizes;
    const { maxBytes } = this.local;
    if (this.#peakBytes(full) <= maxBytes) return;
    if (this.#peakBytes(least) > maxBytes) assertFits(this.#peakBytes(full), maxBytes);
    this.#sizing = least;
    process.emitWarning(
      `A RotatingFilter needs maxBytes of ${this.#peakBytes(full)} to hold its whole capacity when has() ` +
        'is asked before each add(). With less, a generation may turn over a little early.',
      { code: 'KEYED_FILTERS_TIGHT_MAX_BYTES' },
    );
  }

  /** Later layers are sized for this capacity. A journal does not record it. */
  resize(capacity: number): void {
    this.definition = { ...this.definition, capacity };
    this.#sizes = generationSizes(this.definition, this.schedule.generations);
    this.#sizing = this.#sizes.full;
    this.#fitSizing();
  }

  #openLayer(key: FilterKey): KeyedTable {
    return KeyedTable.open(this.definitionFor(this.#sizing, key), { ...this.local, key });
  }

  /** The keys that live layers were made with, after any others that its file still needs. */
  get keyIds(): string[] {
    const live = this.tableKeyIds;
    return [...(this.recorder?.keyIds.filter((id) => !live.includes(id)) ?? []), ...live];
  }

  #readClock(): void {
    if (this.#clock) this.schedule.now = this.#clock.read();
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

  #placesOf(layers: readonly Layer[]): number[] {
    return this.layers.flatMap((layer, place) => (layers.includes(layer) ? [place] : []));
  }

  protected override apply(change: DatedChange, table?: KeyedTable): void {
    const { schedule } = this;
    const { forget = [], shift = 0 } = change;
    super.apply(change, table);
    for (const layer of forget.map((place) => this.layers[place])) {
      this.layers = this.layers.filter((other) => other !== layer);
      this.#retired = addExposure(this.#retired, this.figuresOf(layer));
      layer.table.discard();
    }
    schedule.now = Math.max(schedule.now, change.time) + shift;
    schedule.turnedAt += shift;
    for (const { record } of this.layers) record[LAST_ADD] &&= record[LAST_ADD] + shift;
    if (change.isTurn) {
      schedule.turnedAt = schedule.now;
      schedule.turnedAtOperation = change.operations;
    }
  }

  override replayChange(change: unknown, keyFor: (id: string) => FilterKey): number {
    const bytes = super.replayChange(change, keyFor);
    const { keyId } = this.newest.table;
    if (keyId !== this.keyId) {
      const key = keyFor(keyId);
      this.#useKey(retainKey(key), stackAuthKey(this.definition, key));
    }
    return bytes;
  }

  override endReplay(usage: Usage): void {
    super.endReplay(usage);
    this.#startClock();
  }

  override get time(): number {
    return this.schedule.now;
  }

  override noteCommitted(count: number, time: number): void {
    super.noteCommitted(count, time);
    this.schedule.now = Math.max(this.schedule.now, time);
    this.noteAdds(this.newest);
  }

  override alignClock(): void {
    const shift = this.#clock?.savingShift() ?? 0;
    if (shift === 0) return;
    this.#readClock();
    this.change({ shift });
    this.#startClock();
  }

  protected override get retired(): Exposure {
    return this.#retired;
  }

  #expired(layers: readonly Layer[]): Layer[] {
    const { now, maxAgeMs } = this.schedule;
    return layers.filter(({ record }) => maxAgeMs > 0 && now - record[LAST_ADD] >= maxAgeMs);
  }

  #expire(): void {
    const expired = this.#expired(this.layers.slice(0, -1));
    if (expired.length === 0) return;
    this.settle();
    this.change({ forget: this.#placesOf(expired) });
  }

  protected canMakeRoom(): boolean {
    return !this.#dueToGo().some((layer) => this.#isYoung(layer));
  }

  /** The items that it may not forget, as a share of those and of what a flood could add now. */
  protected fill(): number {
    const { now, turnedAt, maxAgeMs, generations } = this.schedule;
    const young = this.layers.filter((layer) => this.#isYoung(layer));
    if (young.length === 0) return 0;
    const { table, record } = this.newest;
    const turns = young[0].record[GENERATION] + generations - 1 - record[GENERATION];
    // A turn that is due leaves the rest of the newest layer unused.
    const isDue = turns > 0 && now >= turnedAt + maxAgeMs / (generations - 1);
    const { count, full } = table.core.state();
    const left = isDue || full ? 0 : (table.definition.capacity as number) - count;
    const items = young.reduce((sum, layer) => sum + layer.table.core.state().count, 0);
    return shareOf(items, items + left + Math.max(0, turns) * this.definition.capacity);
  }

  /** The new layer is allocated first, so that a failure loses nothing. */
  #turn(reason: RotateEvent['reason']): void {
    if (!this.canMakeRoom()) {
      this.refusals++;
      const Refusal = reason === 'budget' ? BudgetExceededError : FilterFullError;
      const remedy = reason === 'budget' ? 'maxOperations' : 'capacity';
      throw new Refusal(
        'The filter cannot turn over yet: that would forget items younger than maxAgeMs. Nothing ' +
          `was lost. Try again later, or raise ${remedy} or generations.`,
      );
    }
    this.settle();
    const forget = this.#placesOf([...this.#dueToGo(), ...this.#expired(this.layers)]);
    const record = [this.newest.record[GENERATION] + 1, 0];
    this.change({ forget, isTurn: true }, { table: this.#openLayer(this.local.key), record });
    this.#onRotate?.({ reason, keyId: this.keyId });
  }

  protected makeRoom(): void {
    this.#turn('count');
  }

  protected override prepare(): void {
    if (this.#clock === undefined) return;
    const now = this.#clock.read();
    this.schedule.now = now;
    if (now >= this.#quietUntil) this.#catchUp();
  }

  /** Does what the time asks for, and works out when it next can. */
  #catchUp(): void {
    this.assertUsable();
    const { schedule } = this;
    const { maxAgeMs, generations } = schedule;
    const turnsAt = (): number => schedule.turnedAt + maxAgeMs / (generations - 1);
    this.#expire();
    if (schedule.now >= turnsAt() && this.canMakeRoom()) this.#turn('age');
    // A turn that is overdue waits for a layer to expire.
    const times = this.layers.slice(0, -1).map(({ record }) => record[LAST_ADD] + maxAgeMs);
    this.#quietUntil = Math.min(
      ...times,
      turnsAt() > schedule.now || times.length === 0 ? turnsAt() : Infinity,
    );
  }

  protected override get budgetEnd(): number {
    return this.schedule.turnedAtOperation + (this.definition.maxOperations ?? Infinity);
  }

  protected override renewBudget(): void {
    this.#turn('budget');
  }

  override adopt(table: KeyedTable, record: number[], operations?: number): void {
    super.adopt(table, record, operations);
    this.#quietUntil = 0;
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
    this.#readClock();
    this.#expire();
    this.settle(); // or a batch in the background could add to a layer that was just found unused
    const { table: last, record } = this.newest;
    const unused = last.core.state().count === 0 ? [this.newest] : [];
    if (this.layers.length - unused.length - this.#generationCount() >= this.schedule.generations) {
      this.refusals++;
      throw new FilterFullError(
        `The key has changed ${this.schedule.generations} times within the live window, which is ` +
          'all that the rate allows for. Wait for a turn, or call rotate() to forget the oldest.',
      );
    }
    assertFits(this.#peakBytes(this.#sizing, 1 - unused.length), this.local.maxBytes);
    // All that can fail comes first: an external key's signer may throw.
    const kept = retainKey(key);
    const authKey = stackAuthKey(this.definition, kept);
    const layer = { table: this.#openLayer(kept), record: [record[GENERATION], 0] };
    this.change({ forget: this.#placesOf(unused) }, layer);
    this.#useKey(kept, authKey);
    this.#onRotate?.({ reason: 'key', keyId: key.id });
  }

  #useKey(key: FilterKey, authKey: KeyObject): void {
    this.local.key.destroy();
    this.local = { ...this.local, key };
    this.authKey = authKey;
  }

  protected override noteAdds({ record }: Layer): void {
    record[LAST_ADD] = this.schedule.now;
  }

  protected override noteLateAdds(layer: Layer): void {
    this.#readClock();
    this.noteAdds(layer);
  }

  protected stored(): StoredStack & { fields: number[] } {
    const { generations, maxAgeMs, now, turnedAt, turnedAtOperation } = this.schedule;
    const shift = this.#clock?.savingShift() ?? 0;
    return {
      fields: [generations, maxAgeMs, now + shift, turnedAt + shift, turnedAtOperation],
      summary: encodeExposure(this.#retired),
      layers: this.storedLayers().map(({ record, ...layer }) => ({
        ...layer,
        record: [record[GENERATION], record[LAST_ADD] && record[LAST_ADD] + shift],
      })),
    };
  }
}
