import { promises as fs } from 'node:fs';
import { throwIfAborted } from '../support/abort.js';
import { alternating } from '../support/bytes.js';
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
  const file = await fs.open(readPath(path), 'r');
  let reading: Promise<Buffer> | undefined;
  try {
    const stats = await file.stat();
    const size = stats.isFile() ? stats.size : Infinity;
    const feed = load.start(size);
    const bufferFor = alternating();
    const read = async (): Promise<Buffer> => {
      const buffer = bufferFor(Math.min(READ_BYTES, size + 1));
      return buffer.subarray(0, (await file.read(buffer, 0, buffer.length, null)).bytesRead);
    };
    for (let chunk = await read(); chunk.length > 0; chunk = await reading) {
      throwIfAborted(load.signal);
      reading = read();
      feed.push(chunk);
    }
    return feed.finish();
  } catch (error) {
    await reading?.catch(() => undefined);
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
