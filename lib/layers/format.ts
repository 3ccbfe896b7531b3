// The saved form of a filter with layers: each layer's record, then that layer as a whole saved
// filter. The outer tag covers every record and every layer's final tag, in order, so no layer can
// be dropped, moved, or swapped for another copy of itself.

import { deriveAuthKey, type FilterKey } from '../keys/key.js';
import { tableBytes } from '../kinds/index.js';
import { assertPlausible, type Header, readInteger } from '../storage/header.js';
import {
  closeEnvelope,
  type Decoding,
  type Head,
  openEnvelope,
  readExactly,
  readHead,
} from '../storage/reader.js';
import { envelope, type Saved } from '../storage/writer.js';
import { dataView } from '../support/bytes.js';
import { type Context, decodeTable } from '../tables/decode.js';
import type { KeyedTable } from '../tables/keyed-table.js';
import type { LocalSettings } from '../tables/settings.js';

export interface StoredLayer {
  readonly table: KeyedTable;
  readonly record: number[];
}

/** What a kind of filter allows in its saved form. */
export interface LayerRules {
  readonly headerFields: number;
  readonly recordFields: number;
  /** Whether the header's own values are in range. */
  accepts(header: Header): boolean;
  settingsFor(layer: Header): LocalSettings;
}

const labelOf = ({ kind }: Header): string => `keyed-filters/1 ${kind}`;

function encodeRecord(record: readonly number[]): Buffer {
  const bytes = Buffer.alloc(8 * record.length);
  for (const [i, value] of record.entries()) bytes.writeBigUInt64LE(BigInt(value), 8 * i);
  return bytes;
}

export function saveLayers(header: Header, key: FilterKey, layers: readonly StoredLayer[]): Saved {
  const authKey = deriveAuthKey(key, labelOf(header), Buffer.from(header.salt, 'hex'));
  const pieces = layers.map(({ table, record }) => [encodeRecord(record), table.saved()] as const);
  return envelope(header, authKey, {
    byteLength: pieces.reduce((sum, [record, saved]) => sum + record.length + saved.byteLength, 0),
    *chunks(bufferFor, mac) {
      for (const [record, saved] of pieces) {
        mac.update(record);
        if (record.length > 0) yield record;
        mac.update(yield* saved.chunks(bufferFor));
      }
    },
    close() {
      for (const [, saved] of pieces) saved.close();
    },
  });
}

export function* decodeLayers(
  head: Head,
  context: Context,
  rules: LayerRules,
): Decoding<StoredLayer[]> {
  const { header } = head;
  const mac = openEnvelope(head, labelOf(header), context.local.key);
  const [layerCount, ...fields] = header.fields;
  assertPlausible(layerCount >= 1 && header.capacity !== undefined && !header.frozen);
  assertPlausible(fields.slice(rules.headerFields).every((value) => value === 0));
  assertPlausible(rules.accepts(header));

  const layers: StoredLayer[] = [];
  let used = 0;
  while (layers.length < layerCount) {
    const bytes = yield* readExactly(8 * rules.recordFields);
    const record = Array.from({ length: rules.recordFields }, (_, i) =>
      readInteger(dataView(bytes), 8 * i),
    );
    const inner = yield* readHead();
    const { kind, frozen, operations, maxItemBytes } = inner.header;
    assertPlausible(kind === 'bloom' && !frozen && operations <= header.operations);
    assertPlausible(maxItemBytes === header.maxItemBytes);
    const local = { ...rules.settingsFor(inner.header), bytesInUse: used };
    const { table, tag } = yield* decodeTable(inner, local, context);
    used += tableBytes(table.definition.params);
    mac.update(bytes).update(tag);
    layers.push({ table, record });
  }
  yield* closeEnvelope(mac);
  return layers;
}
