// Windows refuses to rename onto a file that is open, as it is to a reader or a virus scanner.
import fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { throwIfAborted } from '../support/abort.js';

const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
const PATIENCE_MS = 5000;
/** Short, since a busy reader leaves only brief gaps. */
const MAX_PAUSE_MS = 20;

/** Makes a function that takes a rename's error, and says how long to wait or else throws it. */
export function patience(): (error: unknown) => number {
  const deadline = performance.now() + PATIENCE_MS;
  let pause = 0.5;
  return (caught) => {
    const error = caught as NodeJS.ErrnoException;
    if (process.platform !== 'win32' || !IN_USE.includes(error.code ?? '')) throw error;
    if (performance.now() > deadline) {
      error.message += `. The file is read-only, or another program kept it open for ${PATIENCE_MS / 1000} s. It is unchanged.`;
      throw error;
    }
    pause = Math.min(2 * pause, MAX_PAUSE_MS);
    return pause;
  };
}

export async function renameOnto(from: string, to: string, signal?: AbortSignal): Promise<void> {
  for (const pauseAfter = patience(); ; ) {
    throwIfAborted(signal);
    try {
      return await fs.promises.rename(from, to);
    } catch (error) {
      await setTimeout(pauseAfter(error));
    }
  }
}
