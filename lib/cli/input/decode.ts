// From a file or standard input, perhaps gzipped and in any encoding, to chunks of UTF-8.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { CliError } from '../failure.js';

export type Chunks = AsyncIterable<Buffer>;

const CHUNK_BYTES = 512 * 1024;

/** Stands where the input could not be decoded. It is not UTF-8, so its line gets reported. */
const UNDECODABLE = Buffer.of(0xff);

export function markedEncoding(start: Uint8Array): string | undefined {
  if (start[0] === 0xff && start[1] === 0xfe) return 'utf-16le';
  if (start[0] === 0xfe && start[1] === 0xff) return 'utf-16be';
  return start[0] === 0xef && start[1] === 0xbb && start[2] === 0xbf ? 'utf-8' : undefined;
}

/** The first bytes, and the chunks as if they had not been looked at. */
async function peek(chunks: Chunks, size: number): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < size) {
    const { done, value } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* whole(): Chunks {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [start, whole()];
}

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal });
  } catch {
    throw new CliError(`Unknown --encoding "${encoding}". Try utf-8, utf-16le or windows-1252.`);
  }
}

/** The strict decoder says whether a chunk is valid, and the lenient one how far it was. */
async function* transcode(chunks: Chunks, encoding: string): Chunks {
  const [strict, lenient] = [decoderFor(encoding, true), decoderFor(encoding, false)];
  const convert = (chunk?: Buffer): Buffer => {
    const options = { stream: chunk !== undefined };
    const text = lenient.decode(chunk, options);
    try {
      strict.decode(chunk, options);
      return Buffer.from(text);
    } catch {
      return Buffer.concat([
        Buffer.from(text.split('\ufffd', 1)[0]),
        UNDECODABLE,
        Buffer.from('\n'),
      ]);
    }
  };
  for await (const chunk of chunks) yield convert(chunk);
  yield convert();
}

/** A byte-order mark outranks `encoding`. */
export async function* utf8Chunks(path: string, encoding = 'utf-8'): Chunks {
  const file =
    path === '-' ? process.stdin : createReadStream(path, { highWaterMark: CHUNK_BYTES });
  let [start, chunks] = await peek(file, 3);
  if (start[0] === 0x1f && start[1] === 0x8b) {
    // A failure reaches the reader through the stream itself.
    const unzipped = pipeline(chunks, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined);
    [start, chunks] = await peek(unzipped, 3);
  }
  const actual = markedEncoding(start) ?? decoderFor(encoding, true).encoding;
  yield* actual === 'utf-8' ? chunks : transcode(chunks, actual);
}
