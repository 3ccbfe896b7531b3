// The members of a zip file, which are read as a folder's files are.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import type { Entry, Options, ZipFile } from 'yauzl';
import { ListError } from './error.js';
import type { ListSource } from './sources.js';
import type { Chunks } from './text/chunks.js';

/** Spreadsheets and other office files are zip files of XML. */
const OFFICE_PART = /^(\[Content_Types\]\.xml|META-INF\/manifest\.xml)$/;
const HIDDEN = /(^|\/)(\.(?!\/)|__MACOSX\/)|\/$/;
const crc32: ((data: Buffer, value: number) => number) | undefined = Reflect.get(zlib, 'crc32');

export const isZip = (start: Buffer): boolean =>
  /^504b(0304|0506)/.test(start.toString('hex', 0, 4));

/** Errors of the system stay as they are. */
function damaged(file: string, error: unknown): unknown {
  if (error instanceof ListError || Object.hasOwn(Object(error), 'syscall')) return error;
  return new ListError(
    file,
    undefined,
    `The zip data is damaged (${(error as Error).message}). Fetch the file again.`,
  );
}

/** A zip file's directory is at its end, so a pipe goes to a file first. That has no name once it is open. */
async function spool(chunks: Chunks): Promise<number> {
  const path = join(tmpdir(), `keyed-filters-${randomBytes(8).toString('hex')}.zip`);
  const fd = fs.openSync(path, 'wx+', 0o600);
  try {
    fs.unlinkSync(path);
    for await (const chunk of chunks) await promisify(fs.writeFile)(fd, chunk);
    return fd;
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

async function openZip({ name, isRepeatable }: ListSource, chunks: Chunks): Promise<ZipFile> {
  const fd = isRepeatable ? fs.openSync(name, 'r') : await spool(chunks);
  try {
    // Only now, since few lists need it.
    const { fromFd }: typeof import('yauzl') = require('yauzl');
    return await promisify<number, Options, ZipFile>(fromFd)(fd, {
      autoClose: false,
      lazyEntries: true,
    });
  } catch (error) {
    fs.closeSync(fd);
    throw damaged(name, error);
  }
}

function entriesOf(zip: ZipFile): Promise<Entry[]> {
  const entries: Entry[] = [];
  return new Promise((resolve, reject) => {
    zip.on('entry', (entry) => entries.push(entry) && zip.readEntry());
    zip.on('end', () => resolve(entries)).on('error', reject);
    zip.readEntry();
  });
}

/** The library checks sizes, and leaves the checksum to its caller. */
async function* contentsOf(zip: ZipFile, entry: Entry, name: string): Chunks {
  if (entry.isEncrypted() || ![0, 8].includes(entry.compressionMethod) || !crc32) {
    throw new ListError(
      name,
      undefined,
      'It is encrypted, or packed in a way that cannot be read here. Unpack it first, with unzip -p.',
    );
  }
  try {
    const stream = await promisify<Entry, Readable>(zip.openReadStream.bind(zip))(entry);
    let sum = 0;
    for await (const chunk of stream) {
      sum = crc32(chunk, sum);
      yield chunk;
    }
    if (sum !== entry.crc32) throw new Error('wrong checksum');
  } catch (error) {
    throw damaged(name, error);
  }
}

/** In name order, and without hidden ones. */
export async function* membersOf(
  source: ListSource,
  chunks: Chunks,
): AsyncGenerator<[string, Chunks]> {
  const zip = await openZip(source, chunks);
  const refusal = (problem: string): Error => new ListError(source.name, undefined, problem);
  try {
    const entries = await entriesOf(zip).catch((error) =>
      Promise.reject(damaged(source.name, error)),
    );
    if (entries.some(({ fileName }) => OFFICE_PART.test(fileName))) {
      throw refusal('This is a spreadsheet or another office file. Export it as CSV.');
    }
    const members = entries.filter(({ fileName }) => !HIDDEN.test(fileName));
    if (members.length === 0) throw refusal('The zip file holds no files.');
    for (const entry of members.sort((a, b) => (a.fileName < b.fileName ? -1 : 1))) {
      const name = `${source.name}/${entry.fileName}`;
      yield [name, contentsOf(zip, entry, name)];
    }
  } finally {
    zip.close();
  }
}
