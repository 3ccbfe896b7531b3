// From what the caller named to the files and streams that are read, in order.
import fs from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { isUrl, realPath } from '../storage/paths.js';
import { viewBytes } from '../support/bytes.js';
import { wrongType } from '../support/validate.js';
import { ListError } from './error.js';
import { type Chunks, SMALL_CHUNK_BYTES } from './text/chunks.js';

/** A file, a folder of files, or a stream of bytes. */
export type ListInput = string | URL | AsyncIterable<Uint8Array>;

/** @internal */
export interface ListSource {
  /** For messages. A file's is its path, from which some formats learn more. */
  readonly name: string;
  /** Whether it can be read twice, as a pipe cannot. */
  readonly isRepeatable: boolean;
  readonly isInFolder?: boolean;
  open(chunkBytes: number): Chunks;
}

const open = promisify(fs.open);
const fstat = promisify(fs.fstat);
const read = promisify(fs.read);
const close = promisify(fs.close);

interface Chunk {
  readonly chunk: Buffer;
  readonly isLast: boolean;
}

/** A read that stops short, and just where the file was said to end, needs no other to confirm it. */
async function readChunk(file: number, size: number, isPlain: boolean, end = -1): Promise<Chunk> {
  const buffer = Buffer.allocUnsafe(size);
  let filled = 0;
  let isLast: boolean;
  do {
    const { bytesRead } = await read(file, buffer, filled, size - filled, null);
    filled += bytesRead;
    isLast = bytesRead === 0 || filled === end;
  } while (isPlain && !isLast && filled < size); // a pipe must not be waited for
  return { chunk: buffer.subarray(0, filled), isLast };
}

async function readFirstChunk(file: number, isPlain: boolean): Promise<Chunk> {
  const size = isPlain ? (await fstat(file)).size : 0;
  const isShort = size > 0 && size < SMALL_CHUNK_BYTES;
  return isShort
    ? readChunk(file, size + 1, true, size)
    : readChunk(file, SMALL_CHUNK_BYTES, isPlain);
}

/**
 * By descriptor, at a fraction of a FileHandle's cost, since a folder of range files has a million
 * short ones. For the same reason the first chunk is small, and the file closed before the last.
 */
async function* fileChunks(path: string, isPlain: boolean, chunkBytes: number): Chunks {
  const file = await open(path, 'r');
  let current: Chunk;
  let ahead: Promise<Chunk> | undefined;
  try {
    current = await readFirstChunk(file, isPlain);
    while (!current.isLast) {
      ahead = isPlain ? readChunk(file, chunkBytes, true) : undefined;
      ahead?.catch(() => undefined); // it is thrown below, in its turn
      yield current.chunk;
      current = await (ahead ?? readChunk(file, chunkBytes, false));
    }
  } finally {
    await ahead?.catch(() => undefined);
    await close(file);
  }
  yield current.chunk;
}

class FileSource implements ListSource {
  constructor(
    readonly name: string,
    readonly isRepeatable: boolean,
    readonly isInFolder: boolean,
  ) {}

  open(chunkBytes: number): Chunks {
    return fileChunks(this.name, this.isRepeatable, chunkBytes);
  }
}

const opened = new WeakSet<object>();

/** @internal */
export function streamSource(stream: AsyncIterable<unknown>, name: string): ListSource {
  async function* chunks(chunkBytes: number): Chunks {
    // A second reading would find it empty, and build an empty filter.
    if (opened.has(stream)) throw new ListError(name, undefined, 'A stream can be read only once.');
    opened.add(stream);
    for await (const chunk of stream) {
      const { buffer, byteOffset, length } = viewBytes('Each chunk', chunk);
      // Copied, since a stream may fill one buffer again and again.
      for (let at = 0; at < length; at += chunkBytes) {
        yield Buffer.from(
          new Uint8Array(buffer, byteOffset + at, Math.min(chunkBytes, length - at)),
        );
      }
    }
  }
  return { name, isRepeatable: false, open: chunks };
}

/** In name order, with those of its subfolders, and without hidden ones. */
async function addFolder(folder: string, found: ListSource[], seen: Set<string>): Promise<void> {
  const real = await realPath(folder);
  if (seen.has(real)) return;
  seen.add(real);
  const entries = await readdir(folder, { withFileTypes: true });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name.startsWith('.')) continue;
    const path = `${folder}${folder.endsWith(sep) ? '' : sep}${entry.name}`;
    const type = entry.isFile() || entry.isDirectory() ? entry : await stat(path);
    if (type.isDirectory()) await addFolder(path, found, seen);
    else if (type.isFile()) found.push(new FileSource(path, true, true));
    else throw new ListError(path, undefined, 'It is not a plain file. Move it out of the folder.');
  }
}

/** @internal */
export async function sourcesAt(path: string): Promise<ListSource[]> {
  const stats = await stat(path);
  if (!stats.isDirectory()) return [new FileSource(path, stats.isFile(), false)];
  const found: ListSource[] = [];
  await addFolder(path, found, new Set());
  if (found.length === 0) throw new ListError(path, undefined, 'The folder holds no files.');
  return found;
}

/** @internal Checks an input now, and returns how to find its sources later. */
export function readInput(input: unknown): () => Promise<ListSource[]> {
  if (isUrl(input)) return readInput(fileURLToPath(input.href));
  if (typeof input === 'string' && input !== '') return () => sourcesAt(input);
  const stream = input as AsyncIterable<unknown> & { path?: unknown };
  if (typeof stream?.[Symbol.asyncIterator] !== 'function') {
    throw wrongType('Each input', 'a path, a file URL or a stream of bytes', input);
  }
  return async () => [
    streamSource(stream, typeof stream.path === 'string' ? stream.path : 'the stream'),
  ];
}

/** How many of a folder's files are being opened while one is parsed. */
const OPEN_AHEAD = 16;

/** @internal Each source with its bytes. Whatever is open is closed when the loop ends. */
export function* openEach(
  sources: readonly ListSource[],
  chunkBytes: number,
): Generator<[ListSource, Chunks]> {
  const start = (source: ListSource): { iterator: AsyncIterator<Buffer>; chunks: Chunks } => {
    const iterator = source.open(chunkBytes)[Symbol.asyncIterator]();
    const first = iterator.next();
    first.catch(() => undefined); // it is thrown below, in its turn
    async function* chunks(): Chunks {
      for (let next = await first; !next.done; next = await iterator.next()) yield next.value;
    }
    return { iterator, chunks: chunks() };
  };
  // Not awaited, since it queues behind a read that may never end.
  const stop = ({ iterator }: ReturnType<typeof start>): unknown =>
    iterator.return?.().catch(() => undefined);
  const started: ReturnType<typeof start>[] = [];
  try {
    for (const [i, source] of sources.entries()) {
      while (
        started.length === 0 ||
        (started.length < OPEN_AHEAD && sources[i + started.length]?.isInFolder)
      ) {
        started.push(start(sources[i + started.length]));
      }
      yield [source, started[0].chunks];
      stop(started.splice(0, 1)[0]);
    }
  } finally {
    started.forEach(stop);
  }
}
