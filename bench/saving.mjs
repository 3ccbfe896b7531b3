// save and load beside plainly writing and reading the same bytes with an HMAC.
import { createHmac } from 'node:crypto';
import { mkdtemp, open, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BloomFilter, FilterKey } from 'keyed-filters';
import { packedItems } from './support/items.mjs';
import { alternate, reportTargets, time } from './support/measure.mjs';

const CHUNK = 2 ** 20;
const key = FilterKey.generate();
const filter = BloomFilter.from(packedItems('12 bytes', 2e6, 0), {
  key,
  bits: 2 ** 31,
  hashes: 20,
});
const bytes = filter.serialize();
const folder = await mkdtemp(join(tmpdir(), 'keyed-filters-'));
const [ours, plain] = ['ours', 'plain'].map((name) => join(folder, name));

/** @type {(flags: string, buffer: Uint8Array) => Promise<void>} */
async function plainly(flags, buffer) {
  const [file, mac] = [await open(plain, flags), createHmac('sha256', 'key')];
  for (let at = 0; at < buffer.length; at += CHUNK) {
    const chunk = buffer.subarray(at, at + CHUNK);
    await (flags === 'w' ? file.write(chunk) : file.read(chunk));
    mac.update(chunk);
  }
  mac.digest();
  if (flags === 'w') await file.sync();
  await file.close();
}

try {
  const ms = await alternate(
    {
      write: () => time(() => plainly('w', bytes)),
      save: () => time(() => filter.save(ours)),
      read: () => time(() => plainly('r', Buffer.allocUnsafeSlow(bytes.length))),
      load: () => time(async () => (await BloomFilter.load(ours, { key })).close()),
    },
    7,
  );
  reportTargets('saving', [
    { what: 'save of 256 MiB, MB/s', value: bytes.length / ms.save / 1000 },
    { what: 'speed of save ÷ write, HMAC and fsync', value: ms.write / ms.save, atLeast: 0.7 },
    { what: 'load from the page cache, MB/s', value: bytes.length / ms.load / 1000 },
    { what: 'speed of load ÷ read and HMAC', value: ms.read / ms.load, atLeast: 0.7 },
  ]);
} finally {
  await rm(folder, { recursive: true });
}
