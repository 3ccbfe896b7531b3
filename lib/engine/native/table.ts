import { createSecretKey, type KeyObject } from 'node:crypto';
import type { PlainItem } from '../../items/item.js';
import type { Packed } from '../../items/packed.js';
import type {
  Counters,
  EngineTable,
  Outcome,
  Snapshot,
  Status,
  TableState,
  Verb,
} from '../engine.js';
import type { Addon } from './addon.js';

const stateFields = new Float64Array(6);

function lastState(): TableState {
  const [count, operations, initial, initialStored, occupied, full] = stateFields;
  return { count, operations, initial, initialStored, occupied, full: full === 1 };
}

function decode(encoded: number): Outcome {
  return { processed: Math.floor(encoded / 8), status: (encoded % 8) as Status };
}

/** Makes single calls about 5% faster. Some runtimes have no shared memory, and do without. */
let mailbox: Uint32Array | undefined;

export function openMailbox(addon: Addon): void {
  try {
    mailbox = addon.openMailbox(new Uint32Array(new SharedArrayBuffer(8)));
  } catch {
    mailbox = undefined;
  }
}

export class NativeTable implements EngineTable {
  readonly #addon: Addon;
  readonly #id: number;

  /** The native filter is freed when `owner` is collected, so it is held here. */
  constructor(
    addon: Addon,
    readonly owner: object,
    id: number,
  ) {
    this.#addon = addon;
    this.#id = id;
  }

  add(item: PlainItem): Status {
    if (mailbox === undefined) return this.#addon.add(this.#id, item);
    mailbox[0] = this.#id;
    this.#addon.addPosted(item);
    return mailbox[1] as Status;
  }

  has(item: PlainItem): Status {
    if (mailbox === undefined) return this.#addon.has(this.#id, item);
    mailbox[0] = this.#id;
    this.#addon.hasPosted(item);
    return mailbox[1] as Status;
  }

  run(verb: Verb, { data, layout, count }: Packed, out: Uint8Array): Outcome {
    return decode(this.#addon.run(this.#id, verb, data, layout, count, out));
  }

  runInBackground(verb: Verb, items: Packed): Promise<Outcome & { results: Uint8Array }> {
    return new Promise((resolve) => {
      this.#addon.runAsync(this.#id, verb, items.data, items.layout, items.count, (end, results) =>
        resolve({ ...decode(end), results }),
      );
    });
  }

  enforceBudget(enforce: boolean): void {
    this.#addon.enforceBudget(this.#id, enforce ? 1 : 0);
  }

  state(): TableState {
    this.#addon.readState(this.#id, stateFields);
    return lastState();
  }

  setCounters({ count, operations, initial, initialStored }: Counters): void {
    this.#addon.setCounters(this.#id, count, operations, initial, initialStored);
  }

  reveal(offset: number, target: Uint8Array): void {
    this.#addon.reveal(this.#id, offset, target);
  }

  restore(offset: number, bytes: Uint8Array): void {
    this.#addon.restore(this.#id, offset, bytes);
  }

  snapshot(): Snapshot {
    const addon = this.#addon;
    const reader = {
      read: (target: Uint8Array): number => addon.readSnapshot(id, target),
      close: (): void => addon.close(id),
    };
    const id = addon.openSnapshot(reader, this.#id, stateFields);
    return Object.assign(reader, { state: lastState() });
  }

  authKey(): KeyObject {
    // Off the JavaScript heap, where the collector could leave copies behind.
    const bytes = new Uint8Array(new ArrayBuffer(32));
    this.#addon.readAuthKey(this.#id, bytes);
    const key = createSecretKey(bytes);
    bytes.fill(0);
    return key;
  }

  clone(): EngineTable {
    const owner = {};
    return new NativeTable(this.#addon, owner, this.#addon.clone(owner, this.#id));
  }

  merge(other: EngineTable): Status {
    return this.#addon.merge(this.#id, (other as NativeTable).#id);
  }

  share(token: string, description: string): void {
    this.#addon.share(this.#id, token, description);
  }

  close(): void {
    this.#addon.close(this.#id);
  }
}
