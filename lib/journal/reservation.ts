// Queries are not written, but a crash must not refund them. So the file says how far the counters
// may have got, and is told again before they pass that.
import { ADD, type Verb } from '../engine/table.js';
import type { Recordable, Usage } from '../tables/recording.js';

const MAX_STEP = 65_536;
/** The most of a budget that one crash can waste. */
const BUDGET_SHARE = 1e-3;

class Meter {
  /** How many calls are sure to stay under the ceiling. */
  left = 0;
  /** It doubles from 1, so that a process never wastes more than it has used, however soon it dies. */
  #step = 1;

  constructor(public ceiling: number) {}

  /** The ceiling for `needed` calls in all. */
  next(needed: number, end: number): number {
    if (needed <= this.ceiling) return this.ceiling;
    const ahead = Math.min(end, needed + this.#step - 1, Number.MAX_SAFE_INTEGER);
    return Math.max(this.ceiling, ahead);
  }

  raise(ceiling: number, needed: number, budget: number): void {
    if (ceiling > this.ceiling) {
      this.#step = Math.min(2 * this.#step, MAX_STEP, Math.ceil(budget * BUDGET_SHARE));
    }
    this.ceiling = ceiling;
    this.left = ceiling - needed;
  }
}

export class Reservation {
  /** Queries on other threads, which may not be counted yet. */
  inFlight = 0;
  readonly #operations: Meter;
  readonly #adds: Meter;

  constructor(
    private readonly store: Recordable,
    private readonly write: (ceilings: Usage) => void,
  ) {
    const { operations, adds } = store.usage();
    this.#operations = new Meter(operations);
    this.#adds = new Meter(adds);
  }

  get ceilings(): Usage {
    return { operations: this.#operations.ceiling, adds: this.#adds.ceiling };
  }

  /** If it returns false, these calls need `renew` first. */
  take(verb: Verb, count: number): boolean {
    this.#operations.left -= count;
    if (verb === ADD) this.#adds.left -= count;
    return this.#operations.left >= 0 && (verb !== ADD || this.#adds.left >= 0);
  }

  renew(verb: Verb, count: number): void {
    const used = this.store.usage();
    const { size, end } = this.store.budgets();
    const needed = {
      operations: used.operations + this.inFlight + count,
      adds: used.adds + (verb === ADD ? count : 0),
    };
    const operations = this.#operations.next(needed.operations, end.operations);
    const adds = this.#adds.next(needed.adds, end.adds);
    if (operations > this.#operations.ceiling || adds > this.#adds.ceiling) {
      this.write({ operations, adds });
    }
    this.#operations.raise(operations, needed.operations, size.operations);
    this.#adds.raise(adds, needed.adds, size.adds);
  }

  /** Gives back what was not used. No call may follow. */
  settle(): void {
    const used = this.store.usage();
    const operations = Math.min(this.#operations.ceiling, used.operations + this.inFlight);
    if (operations === this.#operations.ceiling && used.adds === this.#adds.ceiling) return;
    this.write({ operations, adds: used.adds });
    this.#operations.ceiling = operations;
    this.#adds.ceiling = used.adds;
  }
}
