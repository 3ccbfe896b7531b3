// What the formats that hold domain names have in common.
import { isIPv6 } from 'node:net';
import { toDomain } from '../../items/domain.js';
import type { Reading } from '../reading.js';

/** What operating systems put in every hosts file. Blocking "local" would block all of mDNS. */
const BOILERPLATE =
  /^(localhost([46]?)(\.localdomain\2)?|local|broadcasthost|ip6-(localhost|loopback|localnet|mcastprefix|all(nodes|routers|hosts))|0\.0\.0\.0|127\.0\.0\.1|::1?)\.?$/i;
const DOT = 0x2e;

export const isBoilerplate = (name: string): boolean => BOILERPLATE.test(name);

/** IPv4 in any of the forms that resolvers take, such as "0" and "127.1", or IPv6. */
export function isAddress(word: string): boolean {
  return (
    /^(\d+|0x[\da-f]+)(\.(\d+|0x[\da-f]+)){0,3}$/i.test(word) ||
    (word.includes(':') && isIPv6(word))
  );
}

/** Notes a name that queries would have to spell the same way. Says if it is a name at all. */
export function checkName(name: string, line: number, reading: Reading): boolean {
  const canonical = toDomain(name);
  if (canonical === undefined) return false;
  const { normalize } = reading.rules;
  const stored = normalize.includes('lowercase') ? name.toLowerCase() : name;
  if (stored !== canonical && !normalize.includes('domain')) reading.note('uncanonical', line);
  return true;
}

/** Where resolvers send a name to block it. */
export const isSink = (address: string): boolean =>
  /^(0|0\.0\.0\.0|127(\.\d+){3}|::[01]?)$/.test(address);

const PLAIN = new Uint8Array(256);
for (const byte of Buffer.from('abcdefghijklmnopqrstuvwxyz0123456789-_.')) PLAIN[byte] = 1;

/** The first bytes of each kind of boilerplate, as little-endian words. */
const [LOCA, BROA, IP6, ZEROS, LOOP] = ['loca', 'broa', 'ip6-', '0.0.', '127.'].map((start) =>
  Buffer.from(start).readInt32LE(),
);

/** Copies a name that needs no second look, as nearly all do. Says whether it was one. */
export function copyPlainName(
  data: Buffer,
  from: number,
  to: number,
  out: Buffer,
  start: number,
): boolean {
  if (to - from < 4) return false;
  const first =
    data[from] | (data[from + 1] << 8) | (data[from + 2] << 16) | (data[from + 3] << 24);
  if (first === LOCA || first === BROA || first === IP6 || first === ZEROS || first === LOOP)
    return false;
  let previous = DOT;
  for (let at = from, next = start; at < to; at++) {
    const byte = data[at];
    if (PLAIN[byte] === 0 || (byte === DOT && previous === DOT)) return false;
    out[next++] = byte;
    previous = byte;
  }
  return previous !== DOT;
}
