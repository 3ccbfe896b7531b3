// IP addresses: every spelling in, and one out.

/** 16 bits each: two for IPv4, and eight for IPv6. */
export type Groups = readonly number[];

const OCTET = '(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
/** With no leading zeros, which some programs read as octal. */
const IPV4 = new RegExp(`^${OCTET}\\.${OCTET}\\.${OCTET}\\.${OCTET}$`);
const GROUP = /^[0-9a-f]{1,4}$/i;
/** Perhaps in brackets, and with a zone, as Node.js gives link-local peers. */
const IPV6 = /^(?:([0-9a-f:.]{2,45})(?:%[\w.-]{1,64})?|\[([0-9a-f:.]{2,45})(?:%[\w.-]{1,64})?\])$/i;

function parseIpv4(text: string): Groups | undefined {
  const found = IPV4.exec(text);
  return found ? [256 * +found[1] + +found[2], 256 * +found[3] + +found[4]] : undefined;
}

function parseHalf(text: string, isLast: boolean): number[] | undefined {
  const words = text === '' ? [] : text.split(':');
  const embedded = isLast && text.includes('.') ? parseIpv4(words.pop() as string) : [];
  if (!embedded || !words.every((word) => GROUP.test(word))) return undefined;
  return [...words.map((word) => Number.parseInt(word, 16)), ...embedded];
}

function parseIpv6(text: string): Groups | undefined {
  const [, bare, bracketed] = IPV6.exec(text) ?? [];
  const halves = (bare ?? bracketed ?? '').split('::');
  const [before, after] = halves.map((half, i) => parseHalf(half, i === halves.length - 1));
  if (halves.length === 1) return before?.length === 8 ? before : undefined;
  if (halves.length > 2 || !before || !after || before.length + after.length > 7) return undefined;
  return [...before, ...Array(8 - before.length - after.length).fill(0), ...after];
}

/** As it is written: an IPv4-mapped address has eight groups. */
export const parseAddress = (text: string): Groups | undefined =>
  text.includes(':') ? parseIpv6(text) : parseIpv4(text);

/** An IPv4-mapped address as plain IPv4. */
export const unmapped = (groups: Groups): Groups =>
  groups[5] === 0xffff && groups.slice(0, 5).every((group) => group === 0)
    ? groups.slice(6)
    : groups;

/** As RFC 5952 has it: lower case, no leading zeros, and the first longest run of zeros left out. */
export function formatAddress(groups: Groups): string {
  const [high, low] = groups;
  if (groups.length === 2) return `${high >> 8}.${high & 255}.${low >> 8}.${low & 255}`;
  let [start, longest] = [0, 1];
  for (let i = 0, run = 0; i < 8; i++) {
    run = groups[i] === 0 ? run + 1 : 0;
    if (run > longest) [start, longest] = [i + 1 - run, run];
  }
  const words = groups.map((group) => group.toString(16));
  if (longest === 1) return words.join(':');
  return `${words.slice(0, start).join(':')}::${words.slice(start + longest).join(':')}`;
}

/** Other text stays as it is. IPv4 has only one spelling that is not ambiguous. */
export function canonicalAddress(text: string): string {
  const groups = text.includes(':') ? parseIpv6(text) : undefined;
  return groups ? formatAddress(unmapped(groups)) : text;
}
