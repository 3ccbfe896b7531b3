// How a Bloom or cuckoo filter uses the header's fields, and its saved form.
import type { Counters, KeyedTable, Snapshot } from '../engine/engine.js';
import type { Spec } from '../filters/spec.js';
import { type FilterParams, paramsFrom, tableBytes } from '../params.js';
import { assertPlausible, type Header } from './header.js';
import { type Body, envelope, type Saved } from './writer.js';

const WRITE_BYTES = 2 ** 20;

function headerOf(spec: Spec, counters: Counters): Header {
  const { params: p } = spec;
  const shape =
    p.kind === 'bloom'
      ? [p.bits, p.hashes, spec.maxSetBits ?? 0]
      : [p.buckets, p.slots, p.tagBits, p.maxKicks];
  const fields = [counters.initial, counters.initialStored, ...shape];
  return { ...spec, ...counters, kind: p.kind, fields };
}

function paramsOf({ kind, fields: [, , a, b, c, d] }: Header): FilterParams | undefined {
  try {
    return kind === 'bloom'
      ? paramsFrom(kind, { bits: a, hashes: b })
      : paramsFrom('cuckoo', { buckets: a, slots: b, tagBits: c, maxKicks: d });
  } catch {
    return undefined;
  }
}

export function describeTable(header: Header): { spec: Spec; counters: Counters } {
  const { kind, fields, count, operations, ...fixed } = header;
  const params = paramsOf(header);
  assertPlausible(params !== undefined);
  const [initial, initialStored] = fields;
  const counters = { count, operations, initial, initialStored };
  const { capacity, maxOperations } = header;
  const weighsBits = kind === 'bloom' && capacity !== undefined && maxOperations === undefined;
  const spec: Spec = { ...fixed, params, maxSetBits: weighsBits ? fields[4] : undefined };

  const used = headerOf(spec, counters).fields;
  assertPlausible(fields.every((value, i) => value === (used[i] ?? 0)));
  assertPlausible(initialStored <= Math.min(initial, count));
  assertPlausible(maxOperations === undefined || count <= (capacity as number));
  assertPlausible(
    params.kind === 'bloom'
      ? !weighsBits || (fields[4] >= params.hashes && fields[4] < params.bits)
      : count <= params.buckets * params.slots + 1,
  );
  return { spec, counters };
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

export function saveTable(spec: Spec, table: KeyedTable): Saved {
  const authKey = table.authKey();
  const snapshot = table.snapshot();
  const body = tableBody(snapshot, tableBytes(spec.params));
  return envelope(headerOf(spec, snapshot.state), authKey, body);
}
