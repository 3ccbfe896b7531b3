// Brings a store from its saved state to the end of its journal.
import { ADD, DELETE, SEED_BYTES, type Verb } from '../engine/table.js';
import { unknownFeature } from '../storage/extension.js';
import { corrupt } from '../storage/header.js';
import type { Decoding, Seal } from '../storage/reader.js';
import { formatCount } from '../support/numbers.js';
import { type Context, findKey } from '../tables/decode.js';
import type { Recordable, Usage } from '../tables/recording.js';
import { type Extent, readRecords } from './reader.js';
import {
  ADDS,
  CHANGE,
  Chain,
  copyTag,
  DELETES,
  integerAt,
  LAYER_ADDS,
  LAYER_ITEM_BYTES,
  MARK,
  MAX_ITEMS,
  RESERVATION,
  TIME_BYTES,
} from './records.js';

/** What a writer needs to go on. The chain must be closed. */
export interface Replayed extends Extent {
  readonly chain: Chain;
  readonly keyIds: Set<string>;
  /** What the layers that it made took. */
  readonly allocated: number;
  readonly endsInMark: boolean;
}

function assertSound(condition: boolean): void {
  if (!condition) throw corrupt('its journal holds values that are out of range');
}

/** Gathers the seeds of neighbouring records, so that they are committed as a batch. */
class Gathered {
  readonly #seeds = new Uint8Array(MAX_ITEMS * SEED_BYTES);
  readonly #isNew = new Uint8Array(MAX_ITEMS);
  /** For each seed, where the next record's begin. */
  readonly #ends = new Uint16Array(MAX_ITEMS);
  readonly #answers = new Uint8Array(MAX_ITEMS);
  #count = 0;
  #verb: Verb | undefined;
  #time = 0;

  constructor(private readonly store: Recordable) {}

  /** `time` is for a layer, whose seeds are followed by their flags. */
  take(verb: Verb, bytes: Buffer, at: number, count: number, time?: number): void {
    assertSound(Number.isInteger(count) && count >= 0 && count <= MAX_ITEMS);
    assertSound((time === undefined) === (this.store.time === undefined));
    if (verb !== this.#verb || this.#count + count > MAX_ITEMS) this.commit();
    const first = this.#count;
    const flags = at + count * SEED_BYTES;
    if (count === 1) copyTag(bytes, at, this.#seeds, first * SEED_BYTES);
    else bytes.copy(this.#seeds, first * SEED_BYTES, at, flags);
    for (let i = 0; i < count; i++) {
      this.#isNew[first + i] = time === undefined ? 0 : bytes[flags + i];
      this.#ends[first + i] = first + count;
    }
    this.#count += count;
    this.#verb = verb;
    this.#time = time ?? 0;
  }

  /** A refusal ends its own record, as it ended the call that wrote it. */
  commit(): void {
    if (this.#verb === undefined) return;
    const { store } = this;
    let stored = 0;
    for (let at = 0; at < this.#count; ) {
      const seeds = this.#seeds.subarray(at * SEED_BYTES);
      const { processed } = store.core.commit(this.#verb, seeds, this.#count - at, this.#answers);
      for (let i = 0; i < processed; i++) stored += this.#answers[i] & this.#isNew[at + i];
      at = at + processed < this.#count ? this.#ends[at + processed] : this.#count;
    }
    store.noteCommitted(stored, this.#time);
    this.#count = 0;
    this.#verb = undefined;
  }
}

export function* replay(store: Recordable, seal: Seal, context: Context): Decoding<Replayed> {
  const chain = new Chain(store.engine, seal);
  context.opened.push(store, chain);
  const gathered = new Gathered(store);
  const keyIds = new Set(store.tableKeyIds);
  let usage: Usage = { operations: 0, adds: 0 };
  let allocated = 0;
  let endsInMark = true;
  const extent = yield* readRecords(chain, (type, bytes, start, end) => {
    endsInMark = type === MARK;
    if (type === ADDS || type === DELETES) {
      gathered.take(type === ADDS ? ADD : DELETE, bytes, start, (end - start) / SEED_BYTES);
    } else if (type === LAYER_ADDS) {
      const count = (end - start - TIME_BYTES) / LAYER_ITEM_BYTES;
      gathered.take(ADD, bytes, start + TIME_BYTES, count, integerAt(bytes, start));
    } else if (type === RESERVATION) {
      usage = { operations: integerAt(bytes, start), adds: integerAt(bytes, start + 8) };
      assertSound(end - start === 16 && Object.values(usage).every(Number.isSafeInteger));
    } else if (type === CHANGE) {
      gathered.commit();
      const change: unknown = JSON.parse(bytes.toString('utf8', start, end));
      allocated += store.replayChange(change, (id) => findKey(context.keys, id));
      for (const id of store.tableKeyIds) keyIds.add(id);
    } else if (type !== MARK) {
      throw unknownFeature();
    }
  });
  gathered.commit();
  store.endReplay(usage);
  if (extent.isLoss) {
    process.emitWarning(
      `The last ${formatCount(extent.dropped)} bytes of ${context.path ?? 'a filter'}'s journal are damaged, as ` +
        'they can be after a power cut, and were left out. Changes that were not yet flushed may be lost.',
      { code: 'KEYED_FILTERS_JOURNAL_LOSS' },
    );
  }
  return { ...extent, chain, keyIds, allocated, endsInMark };
}
