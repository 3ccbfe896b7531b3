// Lists of IP addresses and ranges.
import { type Format, type Guess, mostly, type Sample } from '../format.js';
import { parseRange, prefixesOf, STEP_BITS } from '../ranges.js';
import { type Entries, type PackedValues, type Reading, textAt } from '../reading.js';
import { Collector } from '../text/collector.js';
import { hexDigit } from '../text/hex.js';
import { parseRecords, SPACE, TAB } from '../text/lines.js';

const [DOT, SLASH, ZERO, COLON, HASH, SEMICOLON] = Buffer.from('./0:#;');
/** Eight times "255.255.255.240/28". */
const MOST_BYTES = 144;

const withoutComment = (line: string): string => line.split(/[#;]/, 1)[0].trim();

/** Where the entry of a line ends, if a comment follows it. */
function entryEnd(data: Buffer, from: number, to: number): number {
  let end = from;
  while (end < to && data[end] !== HASH && data[end] !== SEMICOLON) end++;
  while (end > from && (data[end - 1] === SPACE || data[end - 1] === TAB)) end--;
  return end;
}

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

/** Whether it is IPv6 in lower case with no group that starts with 0, and so in its usual spelling. */
function isPlainIpv6(data: Buffer, from: number, to: number): boolean {
  let [groups, digits, gaps] = [0, 0, 0];
  for (let at = from; at < to; at++) {
    const byte = data[at];
    if (byte !== COLON) {
      if (
        hexDigit(byte) < 0 ||
        (byte & 0x20) === 0 ||
        (digits === 0 && byte === ZERO) ||
        ++digits > 4
      )
        return false;
      if (digits === 1) groups++;
    } else if (digits === 0 && (at === from || ++gaps > 1)) {
      return false;
    } else {
      digits = 0;
    }
  }
  return digits > 0 && (gaps === 0 ? groups === 8 : groups <= 6);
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
  items.reserve(MOST_BYTES);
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

/** Takes the usual lines by their bytes alone. */
function takeQuickly(
  { data, offsets }: PackedValues,
  index: number,
  hasComments: boolean,
  items: Collector,
  line: number,
  reading: Reading,
): boolean {
  const from = offsets[index];
  const to = hasComments ? entryEnd(data, from, offsets[index + 1]) : offsets[index + 1];
  const isIpv4 = scanIpv4(data, from, to);
  if (isIpv4 && parts[4] < 32) {
    keepIpv4Range(items, line);
    reading.note('ranges', line);
  } else if (isIpv4 ? data[to - 3] !== SLASH : isPlainIpv6(data, from, to)) {
    items.keepBytes(data, from, to, line);
  } else {
    return false;
  }
  return true;
}

/** Undefined if the text is no address or range. */
function itemsFor(text: string, line: number, reading: Reading): string[] | undefined {
  const blocks = parseRange(text);
  if (blocks.length === 0) return undefined;
  if (reading.purpose === 'query') return [text];
  const items = blocks.flatMap(prefixesOf);
  if (blocks[0].length === 0) reading.note('everyAddress', line);
  if (items.length > 1 || items[0].includes('/')) reading.note('ranges', line);
  else if (!text.startsWith(items[0]) && !reading.rules.normalize.includes('ip'))
    reading.note('respelled', line);
  return items;
}

function addressesIn({ values, numbers }: Entries, reading: Reading): Entries {
  const packed = values as PackedValues;
  const items = new Collector(Buffer.allocUnsafe(packed.data.length), numbers.length);
  const isQuery = reading.purpose === 'query';
  for (let i = 0; i < numbers.length; i++) {
    const line = numbers[i];
    if (!isQuery && takeQuickly(packed, i, true, items, line, reading)) continue;
    const text = withoutComment(textAt(values, i));
    const found = text === '' ? [] : itemsFor(text, line, reading);
    if (!found)
      reading.invalid(
        line,
        'is neither an IP address nor a range. Correct it, or pass `skipInvalid: true`.',
      );
    for (const item of found ?? []) items.keepText(item, line);
  }
  return { ...items.finish(), isCanonical: !isQuery };
}

/** For the values of any other format, where the filter holds addresses. Other text stays as it is. */
export function withRanges({ values, numbers }: Entries, reading: Reading): Entries {
  const found = (i: number): string[] | undefined =>
    itemsFor(textAt(values, i).trim(), numbers[i], reading);
  if (!('data' in values)) {
    const all = values.map((text, i) => found(i) ?? [text]);
    return { values: all.flat(), numbers: all.flatMap((items, i) => items.map(() => numbers[i])) };
  }
  const items = new Collector(Buffer.allocUnsafe(values.data.length), numbers.length);
  let isCanonical = true;
  for (let i = 0; i < numbers.length; i++) {
    if (takeQuickly(values, i, false, items, numbers[i], reading)) continue;
    const prefixes = found(i);
    isCanonical &&= prefixes !== undefined;
    for (const item of prefixes ?? [textAt(values, i)]) items.keepText(item, numbers[i]);
  }
  return { ...items.finish(), isCanonical };
}

function guess({ lines }: Sample): Guess | undefined {
  const entries = lines.map(withoutComment).filter(Boolean);
  const isRange = (entry: string): boolean => parseRange(entry).length > 0;
  // Bare IPv4 addresses among a few other lines are read just as well as plain lines or as hosts.
  const needsMore = entries.some((entry) => /[/:-]/.test(entry) && isRange(entry));
  const isList = mostly(entries, needsMore ? 0.75 : 1, isRange);
  const hasCells = lines.every((line) => /^[^\s;]+;\S/.test(line) && line.split(';').length > 2);
  return isList && !hasCells
    ? { what: 'a list of IP addresses', options: { format: 'addresses' } }
    : undefined;
}

export const addresses: Format = {
  read: (chunks, reading) => parseRecords(chunks, reading, (lines) => addressesIn(lines, reading)),
  guess,
  holds: 'addresses',
  staysPacked: true,
};
