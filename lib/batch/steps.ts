// Cuts a batch into steps, each short enough to prepare without stalling the event loop.

import type { Engine } from '../engine/engine.js';
import type { ItemRules, PlainItem } from '../items/item.js';
import { type Packed, slicePacked, startOf } from '../items/packed.js';
import type { Source } from '../items/source.js';
import { leastPassing } from '../math/search.js';
import { keepItem, Packer, type Run } from './packer.js';

export interface StepSize {
  readonly items: number;
  readonly bytes: number;
}

/** Packing an element of an array costs many times what copying a packed item does. */
const MAX_LIST_ITEMS = 4096;
/** Room per item. Longer items just make shorter steps. */
const TYPICAL_BYTES = 256;

/** Items that wait to be run together. */
export class Backlog {
  #items: PlainItem[] = [];
  #length = 0;

  constructor(private readonly rules: ItemRules) {}

  /** Returns whether it is time to `take`. */
  push(element: unknown): boolean {
    const item = keepItem(element, this.rules);
    this.#length += item.length;
    return this.#items.push(item) >= MAX_LIST_ITEMS || this.#length >= 2 ** 20;
  }

  take(): PlainItem[] {
    const items = this.#items;
    this.#items = [];
    this.#length = 0;
    return items;
  }
}

function* packedSteps(items: Packed, size: StepSize): Generator<Run> {
  for (let from = 0; from < items.count; ) {
    const most = Math.min(items.count, from + size.items);
    const limit = startOf(items, from) + size.bytes;
    const to = leastPassing(from + 1, most, (end) => startOf(items, end) >= limit) ?? most;
    yield { items: slicePacked(items, from, to) };
    from = to;
  }
}

function* lists(items: Iterable<unknown>, rules: ItemRules): Generator<readonly unknown[]> {
  const backlog = new Backlog(rules);
  try {
    for (const element of items) if (backlog.push(element)) yield backlog.take();
  } catch (error) {
    yield backlog.take(); // the items before a bad one are still answered
    throw error;
  }
  yield backlog.take();
}

/** A step stays valid until `live` more have been drawn. */
export function* stepsOf(
  source: Source,
  size: StepSize,
  live: number,
  { rules, engine }: { rules: ItemRules; engine: Engine },
): Generator<Run> {
  if (source.form === 'packed') {
    yield* packedSteps(source.items, size);
    return;
  }
  const packers: Packer[] = [];
  let turn = 0;
  for (const list of source.form === 'list' ? [source.items] : lists(source.items, rules)) {
    for (let from = 0; from < list.length; turn = (turn + 1) % live) {
      const most = Math.min(size.items, MAX_LIST_ITEMS, list.length);
      packers[turn] ??= new Packer(most, most * TYPICAL_BYTES);
      const run = packers[turn].pack(list, from, list.length, rules, engine);
      yield run;
      if (run.failure) return;
      from += run.items.count;
    }
  }
}
