// Bytes as they come from a file, a pipe or an unpacker, and the names of their encodings.
import { TextDecoder } from 'node:util';
import { typeError } from '../../support/errors.js';

export type Chunks = AsyncIterable<Buffer>;

export const CHUNK_BYTES = 512 * 1024;
/**
 * For formats that make a string of each line. A larger chunk would outlive two young collections
 * while it is parsed, and then hold its memory until a full one.
 */
export const SMALL_CHUNK_BYTES = 64 * 1024;

/** At least the first `size` bytes, if there are as many, and the chunks as if untouched. */
export async function peek(chunks: Chunks, size: number): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const seen: Buffer[] = [];
  for (let length = 0; length < size; ) {
    const { done, value } = await iterator.next();
    if (done) break;
    seen.push(value);
    length += value.length;
  }
  const start = seen.length === 1 ? seen[0] : Buffer.concat(seen);
  async function* whole(): Chunks {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [start, whole()];
}

export function encodingNamed(name: string): string {
  try {
    return new TextDecoder(name).encoding;
  } catch {
    throw typeError(
      'ERR_INVALID_ARG_VALUE',
      `Unknown \`encoding\` "${name}". Try utf-8, utf-16le or windows-1252.`,
    );
  }
}
