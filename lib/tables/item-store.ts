import type { Engine } from '../engine/engine.js';
import type { Answerer, EngineTable, Stager, Verb } from '../engine/table.js';
import type { ItemRules, PlainItem } from '../items/item.js';
import type { Packed } from '../items/packed.js';
import type { Saved } from '../storage/writer.js';
import type { Options } from '../support/validate.js';
import type { Guarantee } from './guarantee.js';
import type { Gauges } from './stats.js';

export interface Progress {
  readonly processed: number;
  /** What stopped the batch. Boxed, because callers' code can throw `undefined`. */
  readonly failure?: { readonly error: unknown };
}

export interface Answers extends Progress {
  readonly results: Uint8Array;
}

export type Deleter = Answerer & Pick<EngineTable, 'delete'>;

/** The journal that keeps a store in a file. */
export interface Recorder {
  /** `core`, with each change written before it is made. RETIRED means to try the call again. */
  writingAhead(core: Stager): Deleter;
  /** Call it while the store is at rest, before `change`. It may save the store. */
  makeRoom(): boolean;
  /** Writes a change of layers or times, or throws. `newBytes` is what it allocates. */
  change(change: object, newBytes: number): void;
  /** The ids of the keys that opening the file needs. */
  readonly keyIds: readonly string[];
  readonly unsyncedBytes: number;
  flush(): Promise<void>;
  /** Call it while the store is still open. */
  close(): void;
}

/** What stands behind a public filter: one table, or several. It takes checked items, and normalises single ones. */
export interface ItemStore {
  readonly rules: ItemRules;
  readonly engine: Engine;
  readonly definition: { readonly name?: string };
  readonly keyId: string;
  readonly closed: boolean;
  readonly byteLength: number;
  /** Throws if the filter is closed, or frozen and the verb is not HAS. */
  assertUsable(verb: Verb): void;
  add(item: PlainItem): boolean;
  has(item: PlainItem): boolean;
  /** Reports what went wrong instead of throwing it. */
  run(verb: Verb, items: Packed, out: Uint8Array): Progress;
  /** Present when batches can run on another thread. */
  readonly background?: {
    run(verb: Verb, items: Packed): Promise<Answers>;
    /** How many more queries are sure to be served, in whatever order they run. */
    queriesLeft(): number;
  };
  /** Present when it is kept in a file. */
  readonly recorder?: Recorder;
  status(): FilterStatus;
  gauges(): Gauges;
  guarantee(guessability: Options): Guarantee;
  /** The saved form, as of now. */
  saved(): Saved;
  /** Closes it without holding up the event loop. */
  discard(): void;
  close(): void;
}

export interface FilterStatus {
  readonly count: number;
  readonly operations: number;
  readonly byteLength: number;
  readonly isFull: boolean;
  readonly falsePositiveRate: number;
}
