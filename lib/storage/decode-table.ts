import { Part } from '../filters/part.js';
import { LOAD_OPTIONS, type Runtime } from '../filters/spec.js';
import { type Kind, labelOf, STASH_BYTES, tableBytes } from '../params.js';
import { corrupt, wrongKind } from './header.js';
import {
  type Context,
  closeEnvelope,
  type Decoder,
  type Decoding,
  type Head,
  openEnvelope,
  READ_BYTES,
  truncated,
} from './reader.js';
import { describeTable } from './table-format.js';
import { ENVELOPE_BYTES } from './writer.js';

/** Whether the table is one that adds could have produced, as far as that is cheap to tell. */
function isConsistent({ spec: { params, maxSetBits = Infinity }, table }: Part): boolean {
  const isBloom = params.kind === 'bloom';
  const bits = isBloom ? params.bits : params.buckets * params.slots * params.tagBits;
  const tail = Buffer.alloc(1 + STASH_BYTES);
  table.reveal(Math.ceil(bits / 8) - 1, isBloom ? tail.subarray(0, 1) : tail);
  if (tail[0] >> (bits % 8 || 8) !== 0) return false;
  const { count, occupied } = table.state();
  if (isBloom) return occupied <= Math.min(maxSetBits, count * params.hashes);
  return tail.readBigUInt64LE(1) >> BigInt(params.tagBits) === 0n;
}

/** Nothing is allocated until the header is authenticated, nor returned until the table is. */
export function* decodeTable(
  head: Head,
  runtime: Runtime,
  context: Context,
): Decoding<{ part: Part; tag: Buffer }> {
  const { spec, counters } = describeTable(head.header);
  const mac = openEnvelope(head, labelOf(spec.params), runtime.key);
  const size = tableBytes(spec.params);
  if (size + ENVELOPE_BYTES > context.size) throw truncated();
  const part = Part.open(spec, runtime);
  context.opened.push(part);
  for (let at = 0; at < size; ) {
    const piece = yield Math.min(size - at, READ_BYTES);
    mac.update(piece);
    part.table.restore(at, piece);
    at += piece.length;
  }
  const tag = yield* closeEnvelope(mac);
  part.table.setCounters(counters);
  if (!isConsistent(part)) throw corrupt('its table contradicts its header');
  return { part, tag };
}

export function decodeTableFile(kind: Kind): Decoder<Part> {
  return {
    options: LOAD_OPTIONS,
    *decode(head, context) {
      if (head.header.kind !== kind) throw wrongKind(head.header.kind, kind);
      return (yield* decodeTable(head, context.runtime, context)).part;
    },
  };
}
