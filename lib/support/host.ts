// What is asked of the runtime. Deno may deny any of it, and workerd answers with zeros.
import { availableParallelism, totalmem } from 'node:os';

/** Whether Node's permission model, or Deno's, refused. */
export function isDenial(error: unknown): boolean {
  const { code, name } = Object(error);
  return code === 'ERR_ACCESS_DENIED' || code === 'ERR_DLOPEN_DISABLED' || name === 'NotCapable';
}

function ifAllowed<T>(ask: () => T): T | undefined {
  try {
    return ask();
  } catch (error) {
    if (isDenial(error)) return undefined;
    throw error;
  }
}

export function environment(name: string): string | undefined {
  return ifAllowed(() => process.env[name]);
}

let memory: number | undefined;

/** The bytes that this process may use. Infinity where that is not known. */
export function usableMemory(): number {
  memory ??= Math.min(
    ifAllowed(totalmem) || Infinity,
    ifAllowed(() => process.constrainedMemory?.()) || Infinity,
  );
  return memory;
}

/** How many jobs to run at once. One thread of libuv's pool is left for the application's files and DNS. */
export function poolThreads(): number {
  const pool = Number(environment('UV_THREADPOOL_SIZE')) || 4;
  return Math.max(1, Math.min(ifAllowed(availableParallelism) ?? 1, pool - 1));
}
