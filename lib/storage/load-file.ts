import { promises as fs } from 'node:fs';
import { throwIfAborted } from '../support/abort.js';
import { alternating } from '../support/bytes.js';
import { FilterError } from '../support/errors.js';
import { readPath } from './paths.js';
import { type Decoder, Load, READ_BYTES } from './reader.js';
// Reached through node:fs, which loads them on first use.

/** @internal */
export async function loadFile<T>(
  path: unknown,
  options: unknown,
  decoder: Decoder<T>,
): Promise<T> {
  const load = new Load(decoder, options, ['signal']);
  const where = readPath(path);
  const file = await fs.open(where, 'r');
  let reading: Promise<Buffer> | undefined;
  try {
    const stats = await file.stat();
    const size = stats.isFile() ? stats.size : Infinity;
    const feed = load.start(size, where);
    const bufferFor = alternating();
    const read = async (): Promise<Buffer> => {
      const buffer = bufferFor(Math.min(READ_BYTES, size + 1));
      return buffer.subarray(0, (await file.read(buffer, 0, buffer.length, null)).bytesRead);
    };
    let left = size;
    for (let chunk = await read(); chunk.length > 0; chunk = await reading) {
      throwIfAborted(load.signal);
      reading = read();
      const known = chunk.subarray(0, Math.max(0, left));
      feed.push(known);
      left -= chunk.length;
      // A journal is read as it was at the start, since its writer may be faster than we are.
      if (left <= 0 && feed.mayEnd) break;
      feed.push(chunk.subarray(known.length));
    }
    await reading;
    return feed.finish();
  } catch (error) {
    await reading?.catch(() => undefined);
    if (
      error instanceof FilterError ||
      (error as NodeJS.ErrnoException)?.code === 'ERR_INCOMPATIBLE_FILTER'
    ) {
      Object.assign(error as Error, {
        path: where,
        message: `${where}: ${(error as Error).message}`,
      });
    }
    return load.fail(error);
  } finally {
    await file.close();
  }
}

/** @internal The first `size` bytes, or all of a shorter file. */
export async function readStart(path: unknown, size: number): Promise<Buffer> {
  const file = await fs.open(readPath(path), 'r');
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(size));
    return buffer.subarray(0, bytesRead);
  } finally {
    await file.close();
  }
}
