// Where a store meets the journal that keeps it in a file.
import type { EngineTable } from '../engine/table.js';
import type { FilterKey } from '../keys/key.js';
import type { Saved } from '../storage/writer.js';
import { typeError } from '../support/errors.js';
import type { ItemStore, Recorder } from './item-store.js';

/** Numbers of calls. Each add is among the operations too. */
export interface Usage {
  readonly operations: number;
  readonly adds: number;
}

export interface Recordable extends ItemStore {
  keepIn(recorder: Recorder): void;
  /** The table that takes adds. */
  readonly core: EngineTable;
  /** The ids of the keys that its tables are under. */
  readonly tableKeyIds: readonly string[];
  /** The time of adds that come now, or 0. Undefined if it is one table, which counts its own items. */
  readonly time: number | undefined;
  /** Call it after `core` has committed adds, `count` of them of items that no layer held. */
  noteCommitted(count: number, time: number): void;
  usage(): Usage;
  /** How large the budgets are, and the usage at which calls are refused. Infinity if they are not. */
  budgets(): { readonly size: Usage; readonly end: Usage };
  /** Records any step of the wall clock, which the next `open` would take for time that had passed. */
  alignClock(): void;
  saved(hasJournal?: boolean): Saved;
  /** Makes a change that `Recorder.change` was given, and returns its `newBytes`. */
  replayChange(change: unknown, keyFor: (id: string) => FilterKey): number;
  /** Ends a replay. The counters only rise. */
  endReplay(usage: Usage): void;
}

export function assertInMemory({ recorder }: ItemStore, call: string, remedy: string): void {
  if (recorder === undefined) return;
  throw typeError(
    'ERR_INCOMPATIBLE_FILTER',
    `${call} cannot be used on a filter that open() keeps in a file, since its changes would not be written. ${remedy}`,
  );
}
