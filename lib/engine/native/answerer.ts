// Adds and queries on a native table or stack.

import { normalizeItem, type PlainItem } from '../../items/item.js';
import { COLON_STEPS, type Normalization, stepBits } from '../../items/normalize.js';
import type { Packed } from '../../items/packed.js';
import { ADD, DELETE, HAS, type Outcome, type Stager, type Status, type Verb } from '../table.js';
import { type Addon, NOT_ASCII, type SingleStatus } from './addon.js';

export function decode(encoded: number): Outcome {
  return { processed: Math.floor(encoded / 16), status: (encoded % 16) as Status };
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

/** The most calls that go straight to JavaScript's normalising before the addon is tried again. */
const MAX_DETOURS = 64;

export class NativeAnswerer implements Stager {
  readonly #steps: number;
  /** Where most items are not ASCII, offering each to the addon first would only cost time. */
  #detours = 0;
  #refusals = 0;

  /** The native object is freed when `owner` is collected, so it is held here. */
  constructor(
    protected readonly addon: Addon,
    readonly owner: object,
    readonly id: number,
    protected readonly normalize: readonly Normalization[],
  ) {
    this.#steps = stepBits(normalize);
  }

  #call(verb: Verb, item: PlainItem, steps: number): SingleStatus {
    const { addon, id } = this;
    if (mailbox === undefined) {
      if (verb === HAS) return addon.has(id, item, steps);
      return verb === ADD ? addon.add(id, item, steps) : addon.delete(id, item, steps);
    }
    mailbox[0] = id;
    mailbox[1] = steps;
    if (verb === HAS) addon.hasPosted(item);
    else if (verb === ADD) addon.addPosted(item);
    else addon.deletePosted(item);
    return mailbox[1] as SingleStatus;
  }

  #needsJs(item: PlainItem): boolean {
    return (this.#steps & COLON_STEPS) !== 0 && typeof item === 'string' && item.includes(':');
  }

  #callNormalized(verb: Verb, item: PlainItem): Status {
    if (this.#needsJs(item)) return this.#call(verb, normalizeItem(item, this.#steps), 0) as Status;
    if (this.#detours > 0) {
      this.#detours--;
    } else {
      const status = this.#call(verb, item, this.#steps);
      if (status !== NOT_ASCII) {
        this.#refusals = 0;
        return status;
      }
      this.#detours = this.#refusals;
      this.#refusals = Math.min(2 * this.#refusals + 1, MAX_DETOURS);
    }
    return this.#call(verb, normalizeItem(item, this.#steps), 0) as Status;
  }

  add(item: PlainItem): Status {
    return this.#steps === 0
      ? (this.#call(ADD, item, 0) as Status)
      : this.#callNormalized(ADD, item);
  }

  has(item: PlainItem): Status {
    return this.#steps === 0
      ? (this.#call(HAS, item, 0) as Status)
      : this.#callNormalized(HAS, item);
  }

  delete(item: PlainItem): Status {
    return this.#steps === 0
      ? (this.#call(DELETE, item, 0) as Status)
      : this.#callNormalized(DELETE, item);
  }

  run(verb: Verb, { data, layout, count }: Packed, out: Uint8Array): Outcome {
    return decode(this.addon.run(this.id, verb, data, layout, count, out));
  }

  stageOne(verb: Verb, item: PlainItem, seed: Uint8Array): Status {
    const status = this.#needsJs(item)
      ? NOT_ASCII
      : this.addon.stageOne(this.id, verb, item, this.#steps, seed);
    if (status !== NOT_ASCII) return status;
    return this.addon.stageOne(this.id, verb, normalizeItem(item, this.#steps), 0, seed) as Status;
  }

  stage(verb: Verb, items: Packed, marks: Uint8Array, seeds: Uint8Array): Outcome {
    const { data, layout, count } = items;
    return decode(this.addon.stage(this.id, verb, data, layout, count, marks, seeds));
  }

  runInBackground(verb: Verb, items: Packed): Promise<Outcome & { results: Uint8Array }> {
    return new Promise((resolve) => {
      this.addon.runAsync(this.id, verb, items.data, items.layout, items.count, (end, results) =>
        resolve({ ...decode(end), results }),
      );
    });
  }
}
