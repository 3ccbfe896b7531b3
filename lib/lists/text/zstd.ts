// Unpacks zstd, where Node.js has it. Its stream may stop after one frame, or take a file that was cut
// short for a whole one, so the frames are told apart here. RFC 8878 has their layout.
import { pipeline, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { Chunks } from './chunks.js';

const MAGIC = 0xfd2fb528;
const createDecompress: ((options: object) => Transform) | undefined = Reflect.get(
  zlib,
  'createZstdDecompress',
);

const isSkippable = (magic: number): boolean => magic >>> 4 === 0x184d2a5;

export function isZstd(start: Buffer): boolean {
  const magic = start.length >= 4 ? start.readUInt32LE() : 0;
  return createDecompress !== undefined && (magic === MAGIC || isSkippable(magic));
}

const damaged = (message: string): Error =>
  Object.assign(new Error(message), { code: 'ZSTD_frame' });

class Cursor {
  #rest: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  async hasMore(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const { done, value } = await this.chunks.next();
      if (done) return false;
      this.#rest = value;
    }
    return true;
  }

  async *pieces(size: number): AsyncGenerator<Buffer> {
    for (let left = size; left > 0; ) {
      if (!(await this.hasMore())) throw damaged('unexpected end of file');
      const piece = this.#rest.subarray(0, left);
      this.#rest = this.#rest.subarray(piece.length);
      left -= piece.length;
      yield piece;
    }
  }

  async take(size: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of this.pieces(size)) pieces.push(piece);
    return Buffer.concat(pieces);
  }
}

async function* frame(cursor: Cursor, magic: Buffer): Chunks {
  const descriptor = await cursor.take(1);
  const [flags] = descriptor;
  const isOneSegment = (flags >> 5) & 1;
  const headerBytes =
    1 - isOneSegment + [0, 1, 2, 4][flags & 3] + [isOneSegment, 2, 4, 8][flags >> 6];
  yield Buffer.concat([magic, descriptor, await cursor.take(headerBytes)]);
  for (let isLast = false; !isLast; ) {
    const head = await cursor.take(3);
    const value = head.readUIntLE(0, 3);
    const isRun = ((value >> 1) & 3) === 1;
    isLast = (value & 1) === 1;
    const checksumBytes = isLast ? flags & 4 : 0;
    yield Buffer.concat([head, await cursor.take((isRun ? 1 : value >> 3) + checksumBytes)]);
  }
}

export async function* unzstd(chunks: Chunks, chunkSize: number): Chunks {
  const iterator = chunks[Symbol.asyncIterator]();
  const cursor = new Cursor(iterator);
  try {
    while (await cursor.hasMore()) {
      const magic = await cursor.take(4);
      if (isSkippable(magic.readUInt32LE())) {
        for await (const _ of cursor.pieces((await cursor.take(4)).readUInt32LE()));
      } else if (magic.readUInt32LE() === MAGIC && createDecompress) {
        // A failure reaches the reader through the stream itself.
        yield* pipeline(frame(cursor, magic), createDecompress({ chunkSize }), () => undefined);
      } else {
        throw damaged('other bytes follow a frame');
      }
    }
  } finally {
    // Not awaited, since it queues behind a read that may never end.
    iterator.return?.().catch(() => undefined);
  }
}
