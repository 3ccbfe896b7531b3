// Long work on the event loop's own thread, written as a generator that yields where it may pause.
import { setImmediate } from 'node:timers/promises';
import type { Job } from '../seeds.js';

export type Steps<T> = Generator<void, T, void>;

/** Items between two chances to pause. */
export const STEP = 1024;
const SLICE_MS = 4;

/** Calls `visit` on ranges of up to STEP that cover [0, count). */
export function* inSteps(count: number, visit: (from: number, to: number) => void): Steps<void> {
  for (let from = 0; from < count; from += STEP) {
    visit(from, Math.min(count, from + STEP));
    yield;
  }
}

export function jobOf<T>(steps: Steps<T>): Job<T> {
  return {
    run() {
      for (;;) {
        const next = steps.next();
        if (next.done) return next.value;
      }
    },
    async runInBackground() {
      for (;;) {
        let next = steps.next();
        // Counted too, since workerd's clock stands still while code runs.
        for (
          let left = 64, end = performance.now() + SLICE_MS;
          !next.done && left > 0 && performance.now() < end;
          left--
        ) {
          next = steps.next();
        }
        await setImmediate();
        if (next.done) return next.value;
      }
    },
  };
}
