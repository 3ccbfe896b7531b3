// What the facade needs of an engine. The two implementations give byte-identical results.
import type { KeyObject } from 'node:crypto';
import type { PlainItem } from '../items/item.js';
import type { Packed } from '../items/packed.js';
import type { FilterParams } from '../kinds/index.js';

export type EngineName = 'native' | 'js';
export type KernelName = 'vaes' | 'aesni' | 'armv8' | 'js';

/** native/core/filter.h has the same numbers. */
export const HAS = 0;
export const ADD = 1;
export type Verb = typeof HAS | typeof ADD;

/** native/filters/status.h has the same numbers. */
export const NO = 0;
export const YES = 1;
export const FULL = 2;
export const OVER_BUDGET = 3;
export const TOO_LONG = 4;
export const BAD_OFFSETS = 5;
export const MISMATCH = 6;
export type Status = 0 | 1 | 2 | 3 | 4 | 5 | 6;

/** A limit that does not apply is Infinity. */
export interface TableConfig {
  readonly params: FilterParams;
  readonly maxItemBytes: number;
  readonly maxOperations: number;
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
}

export const SNAPSHOT_CHUNK_BYTES = 256 * 1024;

/** A table as of one moment. It stays readable after the table is closed. */
export interface Snapshot {
  readonly state: TableState;
  /** Copies the next whole chunks that fit in `target` and returns their size. */
  read(target: Uint8Array): number;
  close(): void;
}

/** A PRF joined to a table, with its counters and limits. Not to be used after `close`. */
export interface EngineTable {
  add(item: PlainItem): Status;
  has(item: PlainItem): Status;
  run(verb: Verb, items: Packed, out: Uint8Array): Outcome;
  /** Copies the items at once and runs them on another thread, where the engine can. */
  runInBackground?(verb: Verb, items: Packed): Promise<Outcome & { results: Uint8Array }>;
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
}

/** The PRF alone, for tables that live elsewhere. */
export interface Prf {
  /** The first `blocks` 16-byte blocks of each item, item after item. */
  words(items: Packed, blocks: number): Uint8Array;
  close(): void;
}

/** `material` is K1, K2 and the authentication key. The caller wipes it afterwards. */
export interface Engine {
  readonly name: EngineName;
  readonly kernel: KernelName;
  open(config: TableConfig, material: Uint8Array): EngineTable;
  openPrf(material: Uint8Array): Prf;
  attach?(token: string): { table: EngineTable; description: string } | undefined;
  /**
   * Encodes joined strings, each on its own, as WTF-8. `ends` says where each ends in `text` and is
   * rewritten to say where it ends in `out`, which has 3 bytes per code unit and 16 to spare.
   */
  encodeJoined(text: string, ends: Uint32Array, out: Uint8Array): void;
  countWellPlaced(items: Packed): number;
}
