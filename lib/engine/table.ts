// What the facade needs of an engine's tables, and of stacks of them.
import type { KeyObject } from 'node:crypto';
import type { ItemRules, PlainItem } from '../items/item.js';
import type { Packed } from '../items/packed.js';
import type { FilterParams } from '../kinds/index.js';

/** native/core/filter.h has the same numbers. */
export const HAS = 0;
export const ADD = 1;
/** For a deletable table alone. */
export const DELETE = 2;
export type Verb = typeof HAS | typeof ADD | typeof DELETE;

/** native/filters/status.h has the same numbers. */
export const NO = 0;
export const YES = 1;
export const FULL = 2;
export const OVER_BUDGET = 3;
export const TOO_LONG = 4;
export const BAD_OFFSETS = 5;
export const MISMATCH = 6;
export const RETIRED = 7;
export const TOO_MANY_COPIES = 9;
/** A staged add of an item that only an older layer holds. */
export const RENEWAL = 10;
export type Status = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 9 | 10;

/** An item's seed is block 0 of its PRF output, and all that a table needs of it. */
export const SEED_BYTES = 16;

/** A limit that does not apply is Infinity. */
export interface TableConfig extends ItemRules {
  readonly params: FilterParams;
  readonly maxOperations: number;
  readonly maxAdds: number;
  readonly maxCount: number;
  readonly maxSetBits: number;
}

export interface Counters {
  readonly count: number;
  readonly operations: number;
  /** Items that came in other than as operations: as it was built, or by a merge. */
  readonly initial: number;
  /** How many of those it stored as it was built. 0 once it has been merged with anything. */
  readonly initialStored: number;
  /** The operations that were adds, refused ones too. Only a deletable table saves it. */
  readonly adds: number;
}

export interface TableState extends Counters {
  /** Bloom: the bits that are set. Cuckoo: the tags in buckets. */
  readonly occupied: number;
  readonly full: boolean;
}

export interface Outcome {
  readonly processed: number;
  /** YES, or why item `processed` was not answered. */
  readonly status: Status;
  /** After a refusal: how many items from that one on were counted as operations. Default 1. */
  readonly unanswered?: number;
}

export const SNAPSHOT_CHUNK_BYTES = 256 * 1024;

/** A table as of one moment. It stays readable after the table is closed. */
export interface Snapshot {
  readonly state: TableState;
  /** Copies the next whole chunks that fit in `target` and returns their size. */
  read(target: Uint8Array): number;
  close(): void;
}

/** What answers adds and queries. It normalises a single string, and takes packed items as they are. */
export interface Answerer {
  add(item: PlainItem): Status;
  has(item: PlainItem): Status;
  run(verb: Verb, items: Packed, out: Uint8Array): Outcome;
  /** Copies the items at once and runs them on another thread, where the engine can. */
  runInBackground?(verb: Verb, items: Packed): Promise<Outcome & { results: Uint8Array }>;
}

/**
 * The first half of an add or delete, for a journal: it is counted, and the table stays as it is.
 * An item's mark is NO if it would change nothing, and else YES or RENEWAL.
 */
export interface Stager extends Answerer {
  /** Returns the mark, or a refusal. */
  stageOne(verb: Verb, item: PlainItem, seed: Uint8Array): Status;
  /** The seeds of the items that would change the table go side by side. */
  stage(verb: Verb, items: Packed, marks: Uint8Array, seeds: Uint8Array): Outcome;
}

/** A PRF joined to a table, with its counters and limits. Not to be used after `close`. */
export interface EngineTable extends Stager {
  /** The second half of staged calls, up to the first refusal. It counts no operations. */
  commit(verb: Verb, seeds: Uint8Array, count: number, out: Uint8Array): Outcome;
  /** For a deletable table alone. */
  delete(item: PlainItem): Status;
  /** Writes whether each item is one of a static table's exceptions. It counts no operations. */
  findExcepted(items: Packed, out: Uint8Array): Outcome;
  /** Whether calls through this object are refused past the budget. At first they are. */
  enforceBudget(enforce: boolean): void;
  state(): TableState;
  setCounters(counters: Counters): void;
  reveal(offset: number, target: Uint8Array): void;
  /** Fills part of a new table; each part once. */
  restore(offset: number, bytes: Uint8Array): void;
  snapshot(): Snapshot;
  authKey(): KeyObject;
  clone(): EngineTable;
  /** `other` is a Bloom table of the same engine and PRF. NO: it had nothing new. */
  merge(other: EngineTable): Status;
  share?(token: string, description: string): void;
  close(): void;
  /** `close`, leaving it to another thread to give the memory back. */
  closeInBackground?(): void;
}

export interface StackConfig extends ItemRules {
  /** Whether an item that an older layer holds goes into the newest too. */
  readonly refreshes: boolean;
  readonly maxOperations: number;
}

export interface Tally {
  /** The adds of items that no layer held. */
  readonly count: number;
  /** A refused add is one. */
  readonly operations: number;
}

/**
 * Tables that answer as one, of which only the newest takes adds. It keeps the counters and the
 * budget in their place. The newest commits what was staged, which is not in the count.
 */
export interface EngineStack extends Stager {
  tally(): Tally;
  /** Closes it, and returns its final tally. A batch in the background stops with RETIRED. */
  retire(): Tally;
}
