import assert from 'node:assert/strict';
import fc from 'fast-check';
import * as any from '../support/arbitraries.mjs';
import { KERNELS, names, pack, saltOf, sha256, withKernel } from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const js = withKernel('js');

function outcome(action) {
  try {
    return action();
  } catch ({ code, processed, results }) {
    assert.match(code, /^ERR_(FILTER_FULL|BUDGET_EXCEEDED|ITEM_TOO_LARGE)$/);
    return { code, processed, results };
  }
}

const stateOf = (filter) => [filter.serialize(), filter.isFull, filter.falsePositiveRate];

const call = fc.oneof(
  fc.tuple(fc.constantFrom('add', 'has'), any.item),
  fc.tuple(fc.constantFrom('addMany', 'hasMany'), any.items(60)),
  fc.tuple(
    fc.constantFrom('addMany', 'hasMany'),
    fc
      .array(fc.uint8Array({ maxLength: 100, size: 'max' }), { maxLength: 60, size: 'max' })
      .map(pack),
  ),
);
const maxItemBytes = fc.constantFrom(65_536, 65_536, 110);

for (const kernel of KERNELS.filter((name) => name !== 'js')) {
  describe(`${kernel} against js`, () => {
    const native = withKernel(kernel);
    const both = (name, options) =>
      [native, js].map((library) => library[name].create({ ...options, key: library.key }));

    function assertSameCalls([name, options], salt, limit, sequence) {
      const [ours, theirs] = both(name, { ...options, salt, maxItemBytes: limit });
      for (const [method, argument] of sequence) {
        assert.deepEqual(
          outcome(() => ours[method](argument)),
          outcome(() => theirs[method](argument)),
        );
      }
      assert.deepEqual(stateOf(ours), stateOf(theirs));
    }

    it('agrees on random call sequences', () => {
      const calls = fc.array(call, { maxLength: 12, size: 'max' });
      const property = fc.property(any.shape, any.salt, maxItemBytes, calls, assertSameCalls);
      fc.assert(property, { seed: 1, numRuns: 200 });
    });

    it('agrees on sequences with deletes', () => {
      const few = fc.nat(25);
      const edit = fc.oneof(
        fc.tuple(fc.constantFrom('add', 'has', 'delete'), few),
        fc.tuple(
          fc.constantFrom('addMany', 'hasMany', 'deleteMany'),
          fc.array(few, { maxLength: 60, size: 'max' }),
        ),
      );
      const shape = fc.tuple(fc.constant('DeletableFilter'), any.deletableShape);
      const calls = fc.array(edit, { maxLength: 20, size: 'max' });
      fc.assert(fc.property(shape, any.salt, maxItemBytes, calls, assertSameCalls), {
        seed: 2,
        numRuns: 150,
      });
    });

    it('agrees on static tables of every width, and on what they answer', () => {
      for (let bits = 1; bits <= 64; bits++) {
        const [ours, theirs] = [native, js].map(({ StaticFilter, key }) => {
          const options = { key, salt: saltOf(bits), falsePositiveRate: 2 ** -bits };
          const filter = StaticFilter.from(names(5 * bits), options);
          return [filter.hasMany(names(400)), filter.has('item-0'), stateOf(filter)];
        });
        assert.deepEqual(ours, theirs, `${bits} bits`);
      }
    });

    it('agrees on tables large enough to be prefetched', () => {
      const items = pack(names(3000));
      for (const name of ['BloomFilter', 'CuckooFilter']) {
        const options = { capacity: 4e6, falsePositiveRate: 1e-3, salt: saltOf(0) };
        const [ours, theirs] = both(name, options).map((filter) => [
          filter.addMany(names(1000)),
          filter.hasMany(items),
          sha256(filter.serialize()),
        ]);
        assert.deepEqual(ours, theirs);
      }
    });

    it('agrees on arrays that are cut into many runs, by count and by size', () => {
      for (const filler of ['', 'x'.repeat(40), 'é'.repeat(20), '\udc00東\ud800'.repeat(7)]) {
        const texts = names(4500).map((name, i) => `${filler.slice(i % 9)}${name}${filler}`);
        const [ours, theirs] = both('BloomFilter', { bits: 30_011, hashes: 7, salt: saltOf(0) });
        const [looped] = both('BloomFilter', { bits: 30_011, hashes: 7, salt: saltOf(0) });
        const expected = Uint8Array.from(texts, (text) => Number(looped.add(text)));
        for (const filter of [ours, theirs]) {
          assert.deepEqual(filter.addMany(texts), expected);
          assert.deepEqual(filter.reveal(), looped.reveal());
        }
      }
    });

    it('agrees on every item length, in every form', () => {
      const lengths = [...Array(101).keys(), 254, 255, 256, 257, 511, 512, 513, 4097, 65_536];
      for (const length of lengths) {
        const texts = Array.from({ length: 35 }, (_, i) =>
          `${i}${saltOf(length).toString('hex')}`.repeat(length / 32 + 1).slice(0, length),
        );
        const fills = [
          (filter) => texts.map((text) => filter.add(text)),
          (filter) => texts.map((text) => filter.add(Buffer.from(text))),
          (filter) => filter.addMany(texts),
          (filter) => filter.addMany(pack(texts)),
          (filter) => filter.addMany(length ? { data: pack(texts).data, width: length } : texts),
        ];
        const tables = fills.flatMap((fill) =>
          both('BloomFilter', { bits: 4001, hashes: 5, salt: saltOf(0) }).map((filter) => {
            fill(filter);
            return filter.reveal();
          }),
        );
        for (const table of tables) assert.deepEqual(table, tables[0], `length ${length}`);
      }
    });
  });
}
