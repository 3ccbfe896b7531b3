// The usual ways to write an address or a range, read from their bytes. It stores what `prefixesOf`
// would, and leaves every other spelling to `parseRange`.
import { STEP_BITS } from '../ranges.js';
import type { Collector } from './collector.js';
import { hexDigit } from './hex.js';

const [DOT, SLASH, ZERO, COLON] = Buffer.from('./0:');
const HEX = Buffer.from('0123456789abcdef');
/** Eight times "255.255.255.240/28", and eight times the longest IPv6 prefix. */
const MOST_IPV4_BYTES = 8 * 18;
const MOST_IPV6_BYTES = 8 * 43;

/** The five numbers of an IPv4 range, as `scanIpv4` last left them. */
const parts = new Int32Array(5);

/** Whether it is a.b.c.d or a.b.c.d/n, with no leading zeros and n above 0. */
function scanIpv4(data: Buffer, from: number, to: number): boolean {
  parts[4] = 32;
  for (let at = from, part = 0; part < 5; part++, at++) {
    const start = at;
    let value = 0;
    for (; at < to && at - start < 3 && data[at] >= ZERO && data[at] < COLON; at++)
      value = 10 * value + data[at] - ZERO;
    if (at === start || value > 255 || (data[start] === ZERO && at > start + 1)) return false;
    parts[part] = value;
    if (at === to) return part >= 3 && parts[4] > 0 && parts[4] <= 32;
    if (data[at] !== (part < 3 ? DOT : SLASH)) return false;
  }
  return false;
}

function writeNumber(out: Buffer, start: number, value: number): number {
  let at = start;
  if (value >= 100) out[at++] = ZERO + ((value / 100) | 0);
  if (value >= 10) out[at++] = ZERO + (((value / 10) | 0) % 10);
  out[at++] = ZERO + (value % 10);
  return at;
}

/** What `prefixesOf` gives for the range that was just scanned. */
function keepIpv4Range(items: Collector, line: number): void {
  const length = parts[4];
  const rounded = (length + STEP_BITS - 1) & -STEP_BITS;
  const first =
    ((parts[0] << 24) | (parts[1] << 16) | (parts[2] << 8) | parts[3]) & (-1 << (32 - length));
  items.reserve(MOST_IPV4_BYTES);
  const out = items.data;
  for (let i = 0; i < 1 << (rounded - length); i++) {
    const address = first | (i << (32 - rounded));
    let at = items.end;
    for (let shift = 24; shift >= 0; shift -= 8) {
      at = writeNumber(out, at, (address >>> shift) & 255);
      out[at++] = shift > 0 ? DOT : SLASH;
    }
    items.keep((rounded === 32 ? at - 1 : writeNumber(out, at, rounded)) - items.end, line);
  }
}

/** The groups of an IPv6 address, as `scanIpv6` last left them. */
const groups = new Uint16Array(8);

/** The length after the slash at `slash`, or 0 unless it is from 1 to 128 with no leading zero. */
function scanLength(data: Buffer, slash: number, to: number): number {
  if (data[slash] !== SLASH || data[slash + 1] === ZERO || to - slash > 4) return 0;
  let length = 0;
  for (let at = slash + 1; at < to; at++) {
    if (data[at] < ZERO || data[at] >= COLON) return 0;
    length = 10 * length + data[at] - ZERO;
  }
  return length <= 128 ? length : 0;
}

/** The prefix length of hex groups, which is 128 for an address. It is 0 for anything else. */
function scanIpv6(data: Buffer, from: number, to: number): number {
  let at = from;
  let count = 0;
  let gap = -1;
  if (to - at >= 2 && data[at] === COLON && data[at + 1] === COLON) {
    gap = 0;
    at += 2;
  }
  while (at < to && data[at] !== SLASH) {
    const start = at;
    let value = 0;
    for (; at < to; at++) {
      const digit = hexDigit(data[at]);
      if (digit < 0) break;
      value = (value << 4) | digit;
    }
    if (at === start || at - start > 4 || count === 8) return 0;
    groups[count++] = value;
    if (at === to || data[at] !== COLON) break;
    if (++at === to || data[at] === SLASH) return 0;
    if (data[at] === COLON) {
      if (gap >= 0) return 0;
      gap = count;
      at++;
    }
  }
  if (gap < 0 ? count < 8 : count === 8) return 0;
  const zeros = 8 - count;
  if (gap >= 0) for (let i = 7; i >= gap; i--) groups[i] = i >= gap + zeros ? groups[i - zeros] : 0;
  // It may be IPv4-mapped.
  if (groups[5] === 0xffff && groups[0] === 0) return 0;
  return at === to ? 128 : scanLength(data, at, to);
}

/** What `formatAddress` gives for `groups`. */
function writeIpv6(out: Buffer, start: number): number {
  let gap = -1;
  let longest = 1;
  for (let i = 0, run = 0; i < 8; i++) {
    run = groups[i] === 0 ? run + 1 : 0;
    if (run > longest) {
      gap = i + 1 - run;
      longest = run;
    }
  }
  let at = start;
  for (let i = 0; i < 8; i++) {
    if (i === gap) {
      if (i === 0) out[at++] = COLON;
      out[at++] = COLON;
      i += longest - 1;
      continue;
    }
    const group = groups[i];
    if (group > 0xfff) out[at++] = HEX[group >> 12];
    if (group > 0xff) out[at++] = HEX[(group >> 8) & 15];
    if (group > 0xf) out[at++] = HEX[(group >> 4) & 15];
    out[at++] = HEX[group & 15];
    if (i < 7) out[at++] = COLON;
  }
  return at;
}

function keepIpv6Range(length: number, items: Collector, line: number): void {
  const rounded = (length + STEP_BITS - 1) & -STEP_BITS;
  const last = (rounded - 1) >> 4;
  const first = groups[last] & (0xffff0000 >>> (length - 16 * last));
  for (let i = last + 1; i < 8; i++) groups[i] = 0;
  items.reserve(MOST_IPV6_BYTES);
  const out = items.data;
  for (let i = 0; i < 1 << (rounded - length); i++) {
    groups[last] = first | (i << (16 * (last + 1) - rounded));
    let at = writeIpv6(out, items.end);
    if (rounded < 128) {
      out[at++] = SLASH;
      at = writeNumber(out, at, rounded);
    }
    items.keep(at - items.end, line);
  }
}

/** Keeps the items that data[from, to) stands for, and says what it was. Undefined if it kept none. */
export function takeAddress(
  data: Buffer,
  from: number,
  to: number,
  items: Collector,
  line: number,
): 'address' | 'respelled' | 'range' | undefined {
  if (scanIpv4(data, from, to)) {
    if (parts[4] === 32 && data[to - 3] !== SLASH) items.keepBytes(data, from, to, line);
    else keepIpv4Range(items, line);
    return parts[4] < 32 ? 'range' : 'address';
  }
  const length = scanIpv6(data, from, to);
  if (length === 0) return undefined;
  const start = items.end;
  keepIpv6Range(length, items, line);
  if (length < 128) return 'range';
  const { data: out, end } = items;
  if (end - start > to - from) return 'respelled';
  for (let at = start; at < end; at++) if (out[at] !== data[from + at - start]) return 'respelled';
  return 'address';
}
