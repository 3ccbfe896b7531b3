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
export function systemClock(savedTime: number): Clock {
  // A saved time in the future means that none has passed.
  const start = Math.max(savedTime, Date.now());
  const origin = performance.now();
  let latest = start;
  const read = (): number => {
    // Fake timers can take even this clock back.
    latest = Math.max(latest, start + Math.floor(performance.now() - origin));
    return latest;
  };
  return {
    read,
    // If the wall clock has stepped ahead, a load would take the step for time that had passed. If
    // it has stepped back, shifting would do the same once it is put right; not shifting only keeps
    // items longer.
    savingShift() {
      const lead = Date.now() - read();
      return lead > ROUNDING_MS ? lead : 0;
    },
  };
}
