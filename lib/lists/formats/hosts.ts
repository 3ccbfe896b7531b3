// Hosts files and plain lists of domains.
import { isIPv6 } from 'node:net';
import { toDomain } from '../../items/normalize.js';
import { type Entries, type Reading, textAt } from '../reading.js';
import { Collector } from '../text/collector.js';
import type { Chunks } from '../text/decode.js';
import { type Lines, readLines, SPACE, TAB } from '../text/lines.js';

/** What operating systems put in every hosts file. Blocking "local" would block all of mDNS. */
const BOILERPLATE =
  /^(localhost([46]?)(\.localdomain\2)?|local|broadcasthost|ip6-(localhost|loopback|localnet|mcastprefix|all(nodes|routers|hosts))|0\.0\.0\.0|127\.0\.0\.1|::1?)\.?$/i;
/** The same marks start an adblock rule that hides part of a page, and blocks nothing. */
const COSMETIC = /^[^\s#]+#[@?$%]*#\S/;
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

function namesOn(text: string, line: number, reading: Reading): string[] {
  const words = text.split('#', 1)[0].split(/\s+/).filter(Boolean);
  const hasAddress = words.length > 1 && isAddress(words[0]);
  const given = words.slice(hasAddress ? 1 : 0);
  const names = given.map((word) => word.replace(/^\*?\./, ''));
  // Without an address, words with no dots are more likely prose, such as an error page's.
  const isProse = !hasAddress && words.length > 1 && !words.every((word) => word.includes('.'));
  const isName = (name: string): boolean => toDomain(name) !== undefined || isAddress(name);
  if (isProse || COSMETIC.test(text) || !names.every(isName)) {
    reading.invalid(
      line,
      'is neither a domain nor an address followed by domains. Correct it, or pass `skipInvalid: true`.',
    );
    return [];
  }
  return names.filter((name, i) => {
    if (isBoilerplate(name)) {
      reading.note('boilerplate', line);
      return false;
    }
    if (name !== given[i]) reading.note('wildcard', line);
    checkName(name, line, reading);
    return true;
  });
}

const PLAIN = new Uint8Array(256);
for (const byte of Buffer.from('abcdefghijklmnopqrstuvwxyz0123456789-_.')) PLAIN[byte] = 1;

/** The first bytes of each kind of boilerplate, as little-endian words. */
const [LOCA, BROA, IP6, ZEROS, LOOP] = ['loca', 'broa', 'ip6-', '0.0.', '127.'].map((start) =>
  Buffer.from(start).readInt32LE(),
);

/** Where the name starts if the line begins with an IPv4 address and white space, else `from`. */
function skipAddress(data: Buffer, from: number, to: number): number {
  let at = from;
  let dots = 0;
  for (; at < to; at++) {
    const byte = data[at];
    if (byte === DOT && at > from && data[at - 1] !== DOT) dots++;
    else if (byte < 0x30 || byte > 0x39) break;
  }
  if (at === from || dots > 3 || data[at - 1] === DOT) return from;
  const end = at;
  while (at < to && (data[at] === SPACE || data[at] === TAB)) at++;
  return at > end ? at : from;
}

/** Copies a name that needs no second look, as nearly all do. Says whether it was one. */
function copyPlainName(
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

function namesIn({ values, numbers }: Lines, reading: Reading): Entries {
  const { data, offsets } = values;
  const names = new Collector(Buffer.allocUnsafe(data.length), numbers.length);
  for (let i = 0; i < numbers.length; i++) {
    if (data[offsets[i]] === 0x23) continue; // a comment
    const to = offsets[i + 1];
    const from = skipAddress(data, offsets[i], to);
    if (copyPlainName(data, from, to, names.data, names.end)) names.keep(to - from, numbers[i]);
    else
      for (const name of namesOn(textAt(values, i), numbers[i], reading))
        names.keepText(name, numbers[i]);
  }
  return names.finish();
}

export async function* readHosts(chunks: Chunks, reading: Reading): AsyncGenerator<Entries> {
  for await (const lines of readLines(chunks, reading, 'record')) yield namesIn(lines, reading);
}
