// The static and deletable tables, slowly, from docs/internals/construction.md and with no code from the package.
import { createCipheriv, createHmac } from 'node:crypto';

const toBytes = (value, size) =>
  Buffer.from(value.toString(16).padStart(2 * size, '0'), 'hex').reverse();
const toNumber = (bytes) => BigInt(`0x0${Buffer.from(bytes).reverse().toString('hex')}`);
const bigEndian = (value) => toNumber(toBytes(value, 16).reverse());
const scale = (word, n) => (word * BigInt(n)) >> 64n;
const WORD = 2n ** 64n;

function aes(key) {
  const cipher = createCipheriv('aes-128-ecb', key, null).setAutoPadding(false);
  return (block) => toNumber(cipher.update(toBytes(block, 16)));
}

/** RFC 4493 */
function cmac(encrypt, message) {
  const double = (block) => {
    const value = bigEndian(block) << 1n;
    return bigEndian(value >> 128n ? value ^ (2n ** 128n + 0x87n) : value);
  };
  const isWhole = message.length > 0 && message.length % 16 === 0;
  const padded = isWhole ? message : Buffer.concat([message, Buffer.of(0x80)]);
  const first = double(encrypt(0n));
  let state = 0n;
  for (let at = 0; at < padded.length; at += 16) {
    const subkey = at + 16 < padded.length ? 0n : isWhole ? first : double(first);
    state = encrypt(state ^ toNumber(padded.subarray(at, at + 16)) ^ subkey);
  }
  return state;
}

export const cmacOf = (key, message) => toBytes(cmac(aes(key), message), 16);

function prfOf(secret, label, salt) {
  const material = createHmac('sha512', secret).update(`${label}\0`).update(salt).digest();
  const [k1, k2] = [aes(material.subarray(0, 16)), aes(material.subarray(16, 32))];
  const expand = (y, j) => k2(y ^ BigInt(j));
  return {
    seed: (item) => cmac(k1, Buffer.from(item)),
    expand,
    word: (y, i) => ((i < 2 ? y : expand(y, i >> 1)) >> BigInt(64 * (i % 2))) % WORD,
  };
}

function packFields(values, bits) {
  const digits = values.map((value) => value.toString(2).padStart(bits, '0'));
  return toBytes(BigInt(`0b${digits.reverse().join('')}`), Math.ceil((values.length * bits) / 8));
}

function unpackFields(bytes, bits) {
  const digits = toNumber(bytes)
    .toString(2)
    .padStart(8 * bytes.length, '0');
  return digits
    .match(new RegExp(`.{${bits}}`, 'g'))
    .map((field) => BigInt(`0b${field}`))
    .reverse();
}

/** Returns [item, its own slot] in the order of peeling, or undefined. */
function peel(items, size) {
  const held = Array.from({ length: size }, () => new Set());
  for (const item of items) for (const slot of item.slots) held[slot].add(item);
  if (held.some((each) => each.size > 255)) return undefined;
  const queue = [...held.keys()].filter((slot) => held[slot].size === 1);
  const order = [];
  for (const own of queue) {
    if (held[own].size !== 1) continue;
    const [item] = held[own];
    order.push([item, own]);
    for (const slot of item.slots) {
      held[slot].delete(item);
      if (held[slot].size === 1) queue.push(slot);
    }
  }
  return order.length === items.length ? order : undefined;
}

function solveShard(prf, { fingerprintBits: f, segments, segmentLength }, shard, seeds) {
  const L = BigInt(segmentLength);
  const size = segments * segmentLength;
  for (let j = 1; j <= 16; j++) {
    const items = seeds.map((y) => {
      const p0 = scale(prf.word(y, 2 * j), (segments - 2) * segmentLength);
      const w = prf.word(y, 2 * j + 1);
      const slots = [p0, (p0 + L) ^ (w % L), (p0 + 2n * L) ^ ((w / 65536n) % L)].map(Number);
      return { slots, fingerprint: prf.word(y, 1) % 2n ** BigInt(f) };
    });
    const order = peel(items, size);
    if (!order) continue;
    const z = prf.expand(
      seeds.reduce((d, y) => d ^ y, 0n),
      256 + shard,
    );
    const blocks = Array.from({ length: Math.ceil((size * f) / 128) }, (_, i) =>
      toBytes(prf.expand(z, i + 1), 16),
    );
    const table = unpackFields(Buffer.concat(blocks).subarray(0, (size * f) / 8), f);
    for (const [{ slots, fingerprint }, own] of order.reverse()) {
      table[own] = slots
        .filter((slot) => slot !== own)
        .reduce((value, slot) => value ^ table[slot], fingerprint);
    }
    return { bytes: packFields(table, f), attempt: j };
  }
  return undefined;
}

function staticShape(n, fingerprintBits) {
  let shards = 1;
  while (n / shards > 2e6) shards *= 2;
  const s = Math.max(2, n / shards);
  const L = Math.min(8192, Math.max(8, 2 ** Math.floor(Math.log(s) / Math.log(3.33) + 2.25)));
  const segments = Math.max(
    3,
    Math.ceil((s * Math.max(1.125, 0.875 + (0.25 * Math.log(1e6)) / Math.log(s))) / L),
  );
  return { kind: 'static', fingerprintBits, shards, segments, segmentLength: L };
}

/** Returns `{ params, table }`. `shape` replaces the documented sizing. */
export function staticTable(secret, salt, items, fingerprintBits, shape) {
  const prf = prfOf(secret, 'keyed-filters/2 static', salt);
  const seeds = [...new Set(items.map(prf.seed))];
  for (
    const params = { ...staticShape(seeds.length, fingerprintBits), ...shape };
    ;
    params.segments += Math.ceil(params.segments / 64)
  ) {
    const shards = Array.from({ length: params.shards }, (_, shard) => {
      const own = seeds.filter((y) => Number(scale(prf.word(y, 0), params.shards)) === shard);
      return solveShard(prf, params, shard, own);
    });
    if (shards.includes(undefined)) continue;
    const attempts = Buffer.from(shards.map(({ attempt }) => attempt));
    return { params, table: Buffer.concat([...shards.map(({ bytes }) => bytes), attempts]) };
  }
}

function mix(tag) {
  const a = ((tag ^ (tag >> 30n)) * 0xbf58476d1ce4e5b9n) % WORD;
  const b = ((a ^ (a >> 27n)) * 0x94d049bb133111ebn) % WORD;
  return b ^ (b >> 31n);
}

/** `add` returns 'refused' instead of throwing. */
export function deletableTable(secret, salt, { buckets, slots, tagBits, maxKicks }) {
  const prf = prfOf(
    secret,
    `keyed-filters/2 deletable ${buckets} ${slots} ${tagBits} ${maxKicks}`,
    salt,
  );
  let table = Array.from({ length: buckets }, () => Array(slots).fill(0n));
  const other = (i, tag) => {
    const h = Number(scale(mix(tag), buckets));
    return (buckets & (buckets - 1)) === 0 ? i ^ h : (h - i + buckets) % buckets;
  };
  const locate = (item) => {
    const y = prf.seed(item);
    const i1 = Number(scale(prf.word(y, 0), buckets));
    const tag = 1n + scale(prf.word(y, 1), 2n ** BigInt(tagBits) - 1n);
    return { y, tag, pair: [i1, other(i1, tag)] };
  };
  const replace = (pair, old, tag) => {
    const bucket = pair.map((i) => table[i]).find((each) => each.includes(old));
    if (bucket) bucket[bucket.indexOf(old)] = tag;
    return bucket !== undefined;
  };
  const has = (item) => {
    const { tag, pair } = locate(item);
    return pair.some((i) => table[i].includes(tag));
  };
  return {
    has,
    /** Equal for just those items that the table cannot tell apart. */
    classOf: (item) => `${locate(item).tag} ${Math.min(...locate(item).pair)}`,
    delete: (item) => replace(locate(item).pair, locate(item).tag, 0n),
    add(item) {
      const wasAbsent = !has(item);
      let { y, tag, pair } = locate(item);
      if (replace(pair, 0n, tag)) return wasAbsent;
      const before = structuredClone(table);
      let i = pair[Number(prf.word(y, 2) % 2n)];
      for (let g = 0; g < maxKicks; g++) {
        const slot = scale(prf.word(y, 3 + g), slots);
        [table[i][slot], tag] = [tag, table[i][slot]];
        i = other(i, tag);
        if (replace([i], 0n, tag)) return wasAbsent;
      }
      table = before;
      return 'refused';
    },
    reveal: () => packFields(table.flat(), tagBits),
  };
}
