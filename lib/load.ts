// Opening a saved filter without knowing its kind, and reading a header without the key.
import { open } from 'node:fs/promises';
import { viewBytes } from './bytes.js';
import { BloomFilter } from './filters/bloom.js';
import { CuckooFilter } from './filters/cuckoo.js';
import { TRUSTED } from './filters/filter.js';
import type { AbortOptions, LoadOptions } from './filters/options.js';
import { LOAD_OPTIONS } from './filters/spec.js';
import type { Normalization } from './items/item.js';
import { growthDecoder } from './layered/growth.js';
import type { RotatingLoadOptions } from './layered/options.js';
import { RotatingFilter } from './layered/rotating.js';
import { rotationDecoder } from './layered/rotation.js';
import { ScalableBloomFilter } from './layered/scalable.js';
import type { FilterParams } from './params.js';
import { decodeTable } from './storage/decode-table.js';
import { type FilePath, loadFile, readPath } from './storage/file.js';
import { FORMAT_VERSION, HEADER_BYTES, type SavedKind } from './storage/header.js';
import { type Decoder, decodeBytes, decodeStream, Feed, readHead } from './storage/reader.js';
import { describeTable } from './storage/table-format.js';

/** Any filter that can be saved. Tell them apart with `instanceof`. */
export type AnyFilter = BloomFilter | CuckooFilter | ScalableBloomFilter | RotatingFilter;

/** The load options of every kind. Those that do not apply to the kind found are ignored. */
export type AnyLoadOptions = LoadOptions & RotatingLoadOptions;

/** What a saved filter says about itself. Without the key, none of it is verified. */
export interface FilterHeader {
  readonly version: number;
  readonly kind: SavedKind;
  readonly keyId: string;
  readonly salt: Uint8Array;
  /** For a Bloom or cuckoo filter. */
  readonly params?: FilterParams;
  readonly capacity?: number;
  /** The rate that was asked for. */
  readonly falsePositiveRate?: number;
  readonly maxOperations?: number;
  readonly maxItemBytes: number;
  readonly normalize: readonly Normalization[];
  readonly frozen: boolean;
  readonly count: number;
  readonly operations: number;
}

const anyKind: Decoder<AnyFilter> = {
  options: [...new Set([...LOAD_OPTIONS, ...rotationDecoder.options])],
  *decode(head, context) {
    if (head.header.kind === 'scalable') {
      return new ScalableBloomFilter(TRUSTED, yield* growthDecoder.decode(head, context));
    }
    if (head.header.kind === 'rotating') {
      return new RotatingFilter(TRUSTED, yield* rotationDecoder.decode(head, context));
    }
    const { part } = yield* decodeTable(head, context.runtime, context);
    return new (head.header.kind === 'bloom' ? BloomFilter : CuckooFilter)(TRUSTED, part);
  },
};

/** Opens what `serialize` returned, whichever kind it is. */
export function deserializeFilter(bytes: Uint8Array, options: AnyLoadOptions): AnyFilter {
  return decodeBytes(bytes, options, anyKind);
}

/** Opens what `save` wrote, whichever kind it is. */
export function loadFilter(
  path: FilePath,
  options: AnyLoadOptions & AbortOptions,
): Promise<AnyFilter> {
  return loadFile(path, options, anyKind);
}

/** Opens what `toStream` gave, whichever kind it is. */
export function filterFromStream(
  stream: AsyncIterable<Uint8Array>,
  options: AnyLoadOptions & AbortOptions,
): Promise<AnyFilter> {
  return decodeStream(stream, options, anyKind);
}

/**
 * Reads the header at the start of a saved filter, without the key. Anyone could have forged it.
 *
 * @example
 * const key = keys.get(readHeader(bytes).keyId);
 */
export function readHeader(bytes: Uint8Array): FilterHeader {
  const feed = new Feed(readHead());
  feed.push(viewBytes('The saved filter', bytes).subarray(0, HEADER_BYTES));
  const { header } = feed.finish();
  const { fields: _, salt, ...rest } = header;
  const isTable = header.kind === 'bloom' || header.kind === 'cuckoo';
  return {
    version: FORMAT_VERSION,
    ...rest,
    salt: new Uint8Array(Buffer.from(salt, 'hex')),
    params: isTable ? describeTable(header).spec.params : undefined,
  };
}

/** {@link readHeader} for a file, of which it reads only the start. */
export async function loadHeader(path: FilePath): Promise<FilterHeader> {
  const file = await open(readPath(path), 'r');
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(HEADER_BYTES));
    return readHeader(buffer.subarray(0, bytesRead));
  } finally {
    await file.close();
  }
}
