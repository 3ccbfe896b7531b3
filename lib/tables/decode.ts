// From a saved copy to a table.

import { kindOf, labelOf, tableBytes } from '../kinds/index.js';
import type { Reveal } from '../kinds/kind.js';
import { corrupt } from '../storage/header.js';
import { readName } from '../storage/name.js';
import {
  authKeyFor,
  closeEnvelope,
  type Decoder,
  type Decoding,
  type Head,
  type Input,
  openEnvelope,
  READ_BYTES,
  truncated,
} from '../storage/reader.js';
import { ENVELOPE_BYTES } from '../storage/writer.js';
import type { Options } from '../support/validate.js';
import { type Binding, describeTable } from './format.js';
import { KeyedTable } from './keyed-table.js';
import { type LocalSettings, readLocalSettings } from './settings.js';

/** What a filter's decoder works with. */
export interface Context extends Input {
  readonly options: Options;
  readonly local: LocalSettings;
  /** The name that the filter must have, if any. */
  readonly name: string | undefined;
}

/** A decoder that takes COMMON_OPTIONS, and perhaps more. */
export function keyedDecoder<T>(
  names: readonly string[],
  decode: (head: Head, context: Context) => Decoding<T>,
): Decoder<T> {
  return {
    options: names,
    prepare(options) {
      const local = readLocalSettings(options);
      const name = readName(options.name);
      return (head, input) => decode(head, { ...input, options, local, name });
    },
  };
}

/** Nothing is allocated until the header is authenticated, nor returned until the table is. */
export function* decodeTable(
  head: Head,
  local: LocalSettings,
  context: Context,
  binding?: Binding,
): Decoding<{ table: KeyedTable; tag: Buffer }> {
  const { definition, counters } = describeTable(head.header);
  if (head.header.isLayer && !binding)
    throw corrupt('it is one layer of a scalable or rotating filter');
  const authKey = authKeyFor(head.header, labelOf(definition.params), local.key);
  const mac = openEnvelope(head, binding ? binding(authKey) : authKey, context.name);
  const size = tableBytes(definition.params);
  if (size + ENVELOPE_BYTES > context.size) throw truncated();
  const table = KeyedTable.open(definition, local);
  context.opened.push(table);
  for (let at = 0; at < size; ) {
    const piece = yield Math.min(size - at, READ_BYTES);
    mac.update(piece);
    table.core.restore(at, piece);
    at += piece.length;
  }
  const tag = yield* closeEnvelope(mac);
  table.core.setCounters(counters);
  const reveal: Reveal = (offset, target) => table.core.reveal(offset, target);
  if (!kindOf(definition.params).isConsistent(definition, table.core.state(), reveal)) {
    throw corrupt('its table contradicts its header');
  }
  return { table, tag };
}
