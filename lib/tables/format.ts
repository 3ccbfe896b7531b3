// How a table uses the header's fields, and its saved form.
import type { KeyObject } from 'node:crypto';
import type { Counters, EngineTable, Snapshot } from '../engine/engine.js';
import {
  type AnyTableKind,
  type FilterParams,
  isTableKind,
  kindOf,
  TABLE_KINDS,
  tableBytes,
} from '../kinds/index.js';
import { assertPlausible, encodeHeader, type Header } from '../storage/header.js';
import { type Body, envelope, type Saved } from '../storage/writer.js';
import type { TableDefinition } from './definition.js';

/** Turns a table's authentication subkey into the one that it has as a layer of some filter. */
export type Binding = (authKey: KeyObject) => KeyObject;

const WRITE_BYTES = 2 ** 20;

/** The fields are the two counts of initial items, the parameters, and any limit of the kind's own. */
function headerOf(definition: TableDefinition, counters: Counters): Header {
  const { params, maxSetBits = 0, maxAdds = 0 } = definition;
  const shape = kindOf(params).paramNames.map((name): number => Reflect.get(params, name));
  const own = params.kind === 'deletable' ? [maxAdds, counters.adds] : [maxSetBits];
  const fields = [counters.initial, counters.initialStored, ...shape, ...own];
  return { ...definition, ...counters, kind: params.kind, fields };
}

function paramsOf(kind: AnyTableKind, values: readonly number[]): FilterParams | undefined {
  try {
    return kind.readParams(Object.fromEntries(kind.paramNames.map((name, i) => [name, values[i]])));
  } catch {
    return undefined;
  }
}

export function describeTable(header: Header): { definition: TableDefinition; counters: Counters } {
  const {
    kind: name,
    fields,
    count,
    operations,
    isLayer: _,
    hasJournal,
    sections,
    ...fixed
  } = header;
  assertPlausible(sections?.exceptions === undefined && !(hasJournal && fixed.frozen));
  assertPlausible(isTableKind(name));
  const kind = TABLE_KINDS[name];
  const [initial, initialStored, ...shape] = fields;
  const params = paramsOf(kind, shape);
  assertPlausible(params !== undefined);
  const [limit, adds] = shape.slice(kind.paramNames.length);
  const deletes = name === 'deletable';
  const counters = { count, operations, initial, initialStored, adds: deletes ? adds : 0 };
  const { capacity, maxOperations } = header;
  const isCapped = kind.setBitsCap && capacity !== undefined && maxOperations === undefined;
  const maxSetBits = isCapped ? limit : undefined;
  const maxAdds = deletes && maxOperations !== undefined ? limit : undefined;
  const definition: TableDefinition = { ...fixed, params, maxSetBits, maxAdds };

  const used = headerOf(definition, counters).fields;
  assertPlausible(fields.every((value, i) => value === (used[i] ?? 0)));
  assertPlausible(
    deletes
      ? initialStored === initial && adds <= operations && count <= initial + adds
      : initialStored <= Math.min(initial, count),
  );
  assertPlausible((maxAdds ?? 0) <= (maxOperations ?? 0));
  assertPlausible(maxOperations === undefined || count <= (capacity as number));
  assertPlausible(header.frozen || !kind.isImmutable);
  assertPlausible(kind.isPlausible(definition, count));
  return { definition, counters };
}

function tableBody(snapshot: Snapshot, byteLength: number): Body {
  return {
    byteLength,
    *chunks(bufferFor, mac) {
      for (let left = byteLength; left > 0; left -= WRITE_BYTES) {
        const chunk = bufferFor(Math.min(left, WRITE_BYTES));
        snapshot.read(chunk);
        mac.update(chunk);
        yield chunk;
      }
    },
    close: () => snapshot.close(),
  };
}

interface Saving {
  readonly hasJournal?: boolean;
  /** A layer's operations are counted by its filter. */
  readonly layer?: { readonly binding: Binding; readonly operations: number };
}

export function saveTable(
  definition: TableDefinition,
  table: EngineTable,
  { hasJournal, layer }: Saving,
): Saved {
  const authKey = layer ? layer.binding(table.authKey()) : table.authKey();
  const snapshot = table.snapshot();
  const body = tableBody(snapshot, tableBytes(definition.params));
  const { operations } = layer ?? snapshot.state;
  const header = {
    ...headerOf(definition, { ...snapshot.state, operations }),
    isLayer: layer !== undefined,
    hasJournal,
  };
  return envelope(encodeHeader(header, authKey), authKey, body);
}
