import { setImmediate } from 'node:timers/promises';

/**
 * The longest turn of the event loop, in milliseconds, until `isDone`. `work` runs once in each.
 * @param {() => boolean} isDone @param {() => unknown} work @returns {Promise<number>}
 */
export async function longestTurn(isDone, work) {
  let longest = 0;
  for (let last = performance.now(); !isDone(); ) {
    work();
    await setImmediate();
    const now = performance.now();
    longest = Math.max(longest, now - last);
    last = now;
  }
  return longest;
}
