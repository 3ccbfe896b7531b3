// A rotating filter's time, in whole milliseconds.
import { numberBetween } from '../support/validate.js';

export interface Clock {
  /** Never less than the last reading, so that no item's age goes back. */
  read(): number;
  /** What to add to the filter's times as they are saved. */
  savingShift(): number;
}

/** The caller's clock. If it goes back, time stands still until it has caught up. */
export function injectedClock(clock: () => number, savedTime: number): Clock {
  let latest = savedTime;
  return {
    read() {
      const time = numberBetween("The clock's time", clock(), 0, Number.MAX_SAFE_INTEGER);
      latest = Math.max(latest, Math.floor(time));
      return latest;
    },
    savingShift: () => 0,
  };
}

/** Each of the two clocks is read to a whole millisecond, so they differ by this much at rest. */
const ROUNDING_MS = 2;

/**
 * Runs on the monotonic clock, so no step of the wall clock ages an item or stops time. The wall
 * clock only says where it starts, which is what counts the time between a save and a load.
 */
export class SystemClock implements Clock {
  readonly #origin: number;
  readonly #start: number;
  #latest: number;

  constructor(savedTime: number) {
    // A saved time in the future means that none has passed.
    this.#start = Math.max(savedTime, Date.now());
    this.#latest = this.#start;
    this.#origin = performance.now();
  }

  read(): number {
    const time = this.#start + Math.floor(performance.now() - this.#origin);
    if (time > this.#latest) this.#latest = time; // fake timers can take even this clock back
    return this.#latest;
  }

  /**
   * If the wall clock has stepped ahead, a load would take the step for time that had passed. If it
   * has stepped back, shifting would do the same once it is put right; not shifting only keeps
   * items longer.
   */
  savingShift(): number {
    const lead = Date.now() - this.read();
    return lead > ROUNDING_MS ? lead : 0;
  }
}
