// Windows refuses to rename onto a file that is open, as it is to a reader or a virus scanner.
import { promises as fs } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { throwIfAborted } from '../support/abort.js';

const IN_USE = ['EPERM', 'EACCES', 'EBUSY'];
const PATIENCE_MS = 5000;
/** Short, since a busy reader leaves only brief gaps. */
const MAX_PAUSE_MS = 20;

export async function renameOnto(from: string, to: string, signal?: AbortSignal): Promise<void> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let pause = 1; ; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
    throwIfAborted(signal);
    try {
      return await fs.rename(from, to);
    } catch (caught) {
      const error = caught as NodeJS.ErrnoException;
      if (process.platform !== 'win32' || !IN_USE.includes(error.code ?? '')) throw error;
      if (performance.now() > deadline) {
        error.message += `. The file is read-only, or another program kept it open for ${PATIENCE_MS / 1000} s. It is unchanged.`;
        throw error;
      }
    }
    await setTimeout(pause);
  }
}
