// Files that format version 1 wrote, each holding "item-0" to "item-39". They are never rewritten:
// every later release must open them as they are.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { KERNELS, names, root, withKernel } from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const FIXTURES = {
  bloom: { capacity: 100, isFrozen: false, operations: 40, maxItemBytes: 65_536 },
  'bloom-raw': { params: { kind: 'bloom', bits: 2001, hashes: 17 }, isFrozen: true, operations: 0 },
  'bloom-budget': {
    maxOperations: 1000,
    normalize: ['trim', 'nfc', 'lowercase'],
    maxItemBytes: 64,
  },
  cuckoo: { capacity: 100, isFull: false },
  'cuckoo-full': { isFull: true },
  scalable: { layers: 3 },
  rotating: { keyIds: ['4ff4fac41d0417a1', '5962f21ae62a9e4d'] },
};

for (const kernel of KERNELS) {
  describe(`format version 1 on ${kernel}`, () => {
    const { deserializeFilter, FilterKey, key } = withKernel(kernel);
    const options = { key, previousKeys: [FilterKey.from(Buffer.alloc(32, 1))], clock: () => 1e12 };

    for (const [name, properties] of Object.entries(FIXTURES)) {
      it(`opens ${name}.kf whole`, () => {
        const bytes = new Uint8Array(readFileSync(join(root, `test/fixtures/v1/${name}.kf`)));
        const filter = deserializeFilter(bytes, options);
        assert.deepEqual(filter.serialize(), bytes);
        for (const [property, value] of Object.entries({ count: 40, ...properties })) {
          assert.deepEqual(filter[property], value, property);
        }
        assert.deepEqual(filter.hasMany(names(80)), new Uint8Array(80).fill(1, 0, 40));
      });
    }
  });
}
