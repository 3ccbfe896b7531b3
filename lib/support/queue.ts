import { untilAborted } from './abort.js';

/** Runs tasks one at a time, in call order. */
export class Queue {
  #tail: Promise<unknown> = Promise.resolve();
  #pending = 0;

  get idle(): boolean {
    return this.#pending === 0;
  }

  /** A task that is aborted while it waits rejects at once and never starts. */
  run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const before = this.#tail;
    this.#pending++;
    const result = untilAborted(before, signal)
      .then(task)
      .finally(() => this.#pending--);
    const afterwards = (): Promise<unknown> => before;
    this.#tail = result.then(afterwards, afterwards);
    return result;
  }
}
