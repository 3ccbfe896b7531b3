import { randomBytes } from 'node:crypto';
import { promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { throwIfAborted } from '../support/abort.js';
import { Queue } from '../support/queue.js';
import { wrongType } from '../support/validate.js';
import { type Decoder, Load, READ_BYTES } from './reader.js';
import type { Saved } from './writer.js';
// Reached through node:fs, which loads them on first use.

export type FilePath = string | URL;

/** @internal */
export function readPath(path: unknown): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path !== 'string' || path === '') throw wrongType('path', 'a file path or URL', path);
  return resolve(path);
}

/** Two buffers take turns, so that one is filled and authenticated while the other is in I/O. */
function alternating(): (size: number) => Buffer {
  const buffers: Buffer[] = [];
  let turn = 0;
  return (size) => {
    turn ^= 1;
    if (!(buffers[turn]?.length >= size)) buffers[turn] = Buffer.allocUnsafeSlow(size);
    return buffers[turn].subarray(0, size);
  };
}

/** A write may stop short, as it does when the disk is about to be full. */
async function writeAll(file: FileHandle, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length; ) at += (await file.write(bytes, at)).bytesWritten;
}

async function writeChunks(file: FileHandle, saved: Saved, signal?: AbortSignal): Promise<void> {
  let writing: Promise<void> | undefined;
  try {
    for (const chunk of saved.chunks(alternating())) {
      await writing;
      throwIfAborted(signal);
      writing = writeAll(file, chunk);
    }
  } finally {
    await writing;
  }
}

/** Makes a rename durable. Windows, and some file systems, cannot open or sync a directory. */
async function syncDirectory(path: string): Promise<void> {
  let directory: FileHandle | undefined;
  try {
    directory = await fs.open(path, 'r');
    await directory.sync();
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (!['EISDIR', 'EPERM', 'EACCES', 'EINVAL', 'ENOTSUP'].includes(code)) throw error;
  } finally {
    await directory?.close();
  }
}

async function replaceFile(path: string, saved: Saved, signal?: AbortSignal): Promise<void> {
  // Renaming onto a symbolic link would replace the link and leave its target out of date.
  const target = await fs.realpath(path).catch(() => path);
  const name = `.${basename(target).slice(0, 50)}.${randomBytes(6).toString('hex')}.tmp`;
  const temporary = join(dirname(target), name);
  const file = await fs.open(temporary, 'wx', 0o600);
  try {
    try {
      await writeChunks(file, saved, signal);
      await file.sync();
    } finally {
      await file.close();
    }
    throwIfAborted(signal);
    await fs.rename(temporary, target);
  } catch (error) {
    await fs.rm(temporary, { force: true });
    throw error;
  }
  await syncDirectory(dirname(target));
}

/** Saves to one path land in call order, or an earlier one could finish last and lose adds. */
const queues = new Map<string, Queue>();

/** @internal */
export async function saveFile(path: string, saved: Saved, signal?: AbortSignal): Promise<void> {
  const queue = queues.get(path) ?? new Queue();
  queues.set(path, queue);
  try {
    await queue.run(() => replaceFile(path, saved, signal), signal);
  } finally {
    saved.close();
    if (queue.idle && queues.get(path) === queue) queues.delete(path);
  }
}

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
