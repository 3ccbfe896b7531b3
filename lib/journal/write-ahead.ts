// Stands in front of an engine, and writes each change before it is made. What is made is then
// committed from the record's own bytes, exactly as a replay would.
import {
  ADD,
  DELETE,
  HAS,
  NO,
  type Outcome,
  RENEWAL,
  RETIRED,
  SEED_BYTES,
  type Stager,
  type Status,
  type Verb,
  YES,
} from '../engine/table.js';
import type { PlainItem } from '../items/item.js';
import { type Packed, slicePacked } from '../items/packed.js';
import type { Deleter } from '../tables/item-store.js';
import type { Recordable } from '../tables/recording.js';
import {
  ADDS,
  BODY_AT,
  DELETES,
  LAYER_ADDS,
  MAX_ITEMS,
  TIME_BYTES,
  writeInteger,
} from './records.js';
import type { Reservation } from './reservation.js';

export interface Writer {
  /** Where a record's body is put together, from BODY_AT. */
  readonly frame: Buffer;
  readonly reservation: Reservation;
  write(type: number, bodyBytes: number): void;
  /** True if it saved the store, which retires a stack. */
  makeRoom(): boolean;
}

// Nothing else runs between filling these and using them.
const marks = new Uint8Array(MAX_ITEMS);
const answers = new Uint8Array(MAX_ITEMS);

export class WriteAhead implements Deleter {
  readonly #seeds: Uint8Array;
  /** The time of the last record of adds. */
  #time = 0;

  constructor(
    private readonly writer: Writer,
    private readonly store: Recordable,
    private readonly core: Stager,
  ) {
    this.#seeds = writer.frame.subarray(BODY_AT + (store.time === undefined ? 0 : TIME_BYTES));
  }

  /** False if the call must start again. */
  #admit(verb: Verb, count: number): boolean {
    const { writer } = this;
    const isReserved = writer.reservation.take(verb, count);
    if (isReserved && verb === HAS) return true;
    if (writer.makeRoom()) return false;
    if (!isReserved) writer.reservation.renew(verb, count);
    return true;
  }

  has(item: PlainItem): Status {
    return this.#admit(HAS, 1) ? this.core.has(item) : RETIRED;
  }

  add(item: PlainItem): Status {
    return this.#changeOne(ADD, item);
  }

  delete(item: PlainItem): Status {
    return this.#changeOne(DELETE, item);
  }

  /** For the `count` items whose marks are set. Returns how many seeds they have. */
  #write(verb: Verb, count: number): number {
    const { frame } = this.writer;
    const { time } = this.store;
    let seeds = 0;
    for (let i = 0; i < count; i++) seeds += marks[i] === NO ? 0 : 1;
    if (time === undefined) {
      if (seeds > 0) this.writer.write(verb === ADD ? ADDS : DELETES, seeds * SEED_BYTES);
    } else if (seeds > 0 || (count > 0 && time > this.#time)) {
      // With no seeds, it renews the age of items that the newest layer holds.
      let end = BODY_AT + TIME_BYTES + seeds * SEED_BYTES;
      writeInteger(frame, BODY_AT, time);
      for (let i = 0; i < count; i++) if (marks[i] !== NO) frame[end++] = marks[i] === YES ? 1 : 0;
      this.writer.write(LAYER_ADDS, end - BODY_AT);
      this.#time = time;
    }
    return seeds;
  }

  #changeOne(verb: Verb, item: PlainItem): Status {
    if (!this.#admit(verb, 1)) return RETIRED;
    const mark = this.core.stageOne(verb, item, this.#seeds);
    if (mark > YES && mark !== RENEWAL) return mark;
    marks[0] = mark;
    if (this.#write(verb, 1) === 0) return NO;
    const { status } = this.store.core.commit(verb, this.#seeds, 1, answers);
    if (status !== YES) return status;
    const answer = mark === YES ? (answers[0] as Status) : NO;
    this.store.noteCommitted(answer, this.#time);
    return answer;
  }

  #changeMany(verb: Verb, items: Packed, out: Uint8Array): Outcome {
    const staged = this.core.stage(verb, items, marks, this.#seeds);
    const seeds = this.#write(verb, staged.processed);
    const committed = this.store.core.commit(verb, this.#seeds, seeds, answers);
    let processed = 0;
    let stored = 0;
    for (let seed = 0; processed < staged.processed; processed++) {
      const mark = marks[processed];
      if (mark !== NO && seed === committed.processed) break;
      const answer = mark === YES ? answers[seed] : NO;
      if (mark !== NO) seed++;
      out[processed] = answer;
      stored += answer;
    }
    if (processed > 0) this.store.noteCommitted(stored, this.#time);
    if (committed.status === YES) return staged;
    // The seeds after a refusal are on file too, where a reader could test them. So they count.
    return { processed, status: committed.status, unanswered: staged.processed - processed };
  }

  /** It stops after each record's worth, with RETIRED. */
  run(verb: Verb, all: Packed, out: Uint8Array): Outcome {
    const items = verb === HAS || all.count <= MAX_ITEMS ? all : slicePacked(all, 0, MAX_ITEMS);
    if (!this.#admit(verb, items.count)) return { processed: 0, status: RETIRED };
    if (verb === HAS) return this.core.run(verb, items, out);
    const outcome = this.#changeMany(verb, items, out);
    return outcome.status === YES && items !== all ? { ...outcome, status: RETIRED } : outcome;
  }

  /** For queries alone. */
  async runInBackground(_verb: Verb, items: Packed): Promise<Outcome & { results: Uint8Array }> {
    const { reservation } = this.writer;
    if (!this.#admit(HAS, items.count)) {
      return { processed: 0, status: RETIRED, results: new Uint8Array() };
    }
    reservation.inFlight += items.count;
    try {
      return await (this.core as Required<Stager>).runInBackground(HAS, items);
    } finally {
      reservation.inFlight -= items.count;
    }
  }
}
