// The saved format, written again from docs/internals/format.md with no code from the package.
import { createHash, createHmac } from 'node:crypto';
import { SECRET } from './library.mjs';

export const HEADER = 184;
export const MAGIC = Buffer.from('894b464c0d0a1a0a', 'hex');
export const field = (index) => 80 + 8 * index;

function labelOf(bytes) {
  const fields = (...indexes) => indexes.map((i) => bytes.readBigUInt64LE(field(i))).join(' ');
  if (bytes[10] === 5) return 'keyed-filters/2 static';
  if (bytes[10] === 6) return `keyed-filters/2 deletable ${fields(2, 3, 4, 5)}`;
  const shapes = { 1: `bloom ${fields(2, 3)}`, 3: 'scalable', 4: 'rotating' };
  return `keyed-filters/1 ${shapes[bytes[10]] ?? `cuckoo ${fields(2, 3, 4, 5)}`}`;
}

export function materialOf(bytes) {
  const input = Buffer.concat([Buffer.from(`${labelOf(bytes)}\0`), bytes.subarray(24, 40)]);
  return createHmac('sha512', SECRET).update(input).digest();
}

export function fixChecksum(bytes) {
  createHash('sha256').update(bytes.subarray(0, 144)).digest().copy(bytes, 144, 0, 8);
  return bytes;
}

/** A copy of a saved table with no name, edited and then signed as the key's holder could. */
export function resign(saved, edit) {
  const bytes = Buffer.from(saved);
  edit(bytes);
  fixChecksum(bytes);
  for (const at of [152, bytes.length - 32]) {
    const mac = createHmac('sha256', materialOf(bytes).subarray(32));
    mac.update(bytes.subarray(0, at)).digest().copy(bytes, at);
  }
  return bytes;
}
