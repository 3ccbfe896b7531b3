import type { Format } from '../format.js';
import type { ListFormat } from '../options.js';
import { readLines } from '../text/lines.js';
import { adblock } from './adblock.js';
import { addresses } from './addresses.js';
import { dnsmasq } from './dnsmasq.js';
import { hosts } from './hosts.js';
import { json } from './json/format.js';
import { pwned } from './pwned.js';
import { rpz } from './rpz.js';
import { table } from './table/format.js';
import { unbound } from './unbound.js';

/** In the order in which they guess. */
export const READERS: Readonly<Record<Exclude<ListFormat, 'auto'>, Format>> = {
  pwned,
  json,
  adblock,
  dnsmasq,
  unbound,
  rpz,
  addresses,
  hosts,
  csv: table,
  tsv: { read: table.read },
  lines: { read: (chunks, reading) => readLines(chunks, reading, 'item'), staysPacked: true },
};
