// The promises are reached through node:fs, which loads them on first use.
import { promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { throwIfAborted } from '../support/abort.js';
import { alternating } from '../support/bytes.js';
import { FilterError } from '../support/errors.js';
import { flag, refuse } from '../support/validate.js';
import { mapFile } from './map-file.js';
import { readPath } from './paths.js';
import { type Decoder, Load, READ_BYTES } from './reader.js';

/** @internal What a file loader takes besides its decoder's options. */
export const FILE_OPTIONS: readonly string[] = ['signal', 'mapped', 'tempDir'];

async function readFile<T>(path: string, file: FileHandle, load: Load<T>): Promise<T> {
  const stats = await file.stat();
  const size = stats.isFile() ? stats.size : Infinity;
  const feed = load.start(size, path);
  const bufferFor = alternating();
  const read = async (): Promise<Buffer> => {
    const buffer = bufferFor(Math.min(READ_BYTES, size + 1));
    return buffer.subarray(0, (await file.read(buffer, 0, buffer.length, null)).bytesRead);
  };
  let reading: Promise<Buffer> | undefined;
  let left = size;
  try {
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
  } finally {
    await reading?.catch(() => undefined);
  }
  return feed.finish();
}

/** Says which file an error is about, where it is about the file. */
function naming(path: string, error: unknown): unknown {
  const { code, message, syscall } = Object(error);
  const isOurs = error instanceof FilterError || code === 'ERR_INCOMPATIBLE_FILTER';
  const isUnnamed = isOurs || (syscall === 'read' && !message.includes(path));
  return isUnnamed
    ? Object.assign(error as Error, { path, message: `${path}: ${message}` })
    : error;
}

/** @internal */
export async function loadFile<T>(
  given: unknown,
  options: unknown,
  decoder: Decoder<T>,
): Promise<T> {
  const load = new Load(decoder, options, FILE_OPTIONS);
  const isMapped = flag('mapped', load.options.mapped);
  if (load.options.mapped === undefined) refuse(load.options, ['tempDir'], 'without mapped');
  const path = readPath(given);
  const file = await fs.open(path, 'r');
  try {
    return await (isMapped ? mapFile : readFile)(path, file, load);
  } catch (error) {
    return load.fail(naming(path, error));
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
