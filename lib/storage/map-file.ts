// Loads a file from a mapped copy of it, which it authenticates as it is mapped.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import type { Mapping } from '../engine/engine.js';
import { selectEngine } from '../engine/select.js';
import { isTableKind, SAVED_KINDS } from '../kinds/index.js';
import { throwIfAborted } from '../support/abort.js';
import { typeError } from '../support/errors.js';
import { corrupt, MAX_HEADER_BYTES, TAG_BYTES } from './header.js';
import { within } from './paths.js';
import { PrivateCopy, tidyFolder } from './private-copy.js';
import { type Feed, type Load, peekHead, READ_BYTES } from './reader.js';

/** A copy that differs from the file is passed over for one with the next number. */
const MAX_COPIES = 16;

async function readAt(file: FileHandle, at: number, buffer: Buffer): Promise<Buffer> {
  let size = 0;
  for (let got = -1; got !== 0 && size < buffer.length; size += got) {
    got = (await file.read(buffer, size, buffer.length - size, at + size)).bytesRead;
  }
  return buffer.subarray(0, size);
}

/** By its header and its tag, so that every process finds the same copy. */
async function nameOf(file: FileHandle): Promise<string> {
  const stats = await file.stat();
  if (!stats.isFile()) throw typeError('ERR_INVALID_ARG_VALUE', 'Only a plain file can be mapped.');
  const { header, bytes } = peekHead(await readAt(file, 0, Buffer.alloc(MAX_HEADER_BYTES)));
  if (!isTableKind(header.kind) || header.hasJournal) {
    const what = header.hasJournal ? 'file that open() wrote' : SAVED_KINDS[header.kind].className;
    throw typeError(
      'ERR_INCOMPATIBLE_FILTER',
      `A ${what} cannot be mapped. Load it without that option.`,
    );
  }
  const tag = await readAt(file, Math.max(0, stats.size - TAG_BYTES), Buffer.alloc(TAG_BYTES));
  return createHash('sha256').update(bytes).update(tag).digest('hex').slice(0, 32);
}

/** False as soon as the mapping differs from `original`. */
async function feedFrom(
  mapping: Mapping,
  feed: Feed<unknown>,
  original: FileHandle | undefined,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const [ours, theirs] = [Buffer.allocUnsafeSlow(READ_BYTES), Buffer.allocUnsafeSlow(READ_BYTES)];
  for (let at = 0; ; at += READ_BYTES) {
    const expected = await (original ? readAt(original, at, theirs) : setImmediate());
    throwIfAborted(signal);
    const chunk = ours.subarray(0, mapping.read(at, ours));
    if (expected && !chunk.equals(expected)) return false;
    if (chunk.length === 0) return true;
    feed.push(chunk);
  }
}

export async function mapFile<T>(path: string, file: FileHandle, load: Load<T>): Promise<T> {
  const { mapFile: map } = selectEngine(load.options.engine);
  if (!map) throw typeError('ERR_ENGINE_UNAVAILABLE', 'mapped: true needs the native engine.');
  const name = await nameOf(file);
  const folder = tidyFolder(load.options.tempDir);
  for (let number = 0; number < MAX_COPIES; number++) {
    const copy = await PrivateCopy.hold(path, within(folder, `${name}-${number}`), load.signal);
    let mapping: Mapping | undefined;
    let isKept = false;
    try {
      const size = copy.open((fd) => {
        const { size } = fs.fstatSync(fd);
        if (size > 0) mapping = map(fd);
        return size;
      });
      if (!mapping) continue;
      const feed = load.start(size, path, { mapping, release: () => copy.release() });
      if (!(await feedFrom(mapping, feed, copy.isFresh ? undefined : file, load.signal))) continue;
      const result = feed.finish();
      isKept = true;
      return result;
    } finally {
      mapping?.close();
      if (!isKept) load.undo();
      if (!isKept) copy.release();
    }
  }
  throw corrupt('it kept changing while it was read');
}
