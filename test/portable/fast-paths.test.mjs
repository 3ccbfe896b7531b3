// What the addon does by itself, against the js engine, which does each thing the plain way.
import assert from 'node:assert/strict';
import crypto from 'node:crypto';
import fc from 'fast-check';
import { KERNELS, names, pack, saltOf, withKernel } from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const STEPS = ['trim', 'nfc', 'lowercase', 'hex', 'domain'];
const SUBSETS = Array.from({ length: 31 }, (_, i) =>
  STEPS.filter((_, bit) => ((i + 1) >> bit) & 1),
);
const text = (units, maxLength) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength, size: 'max' });
const ASCII = Array.from({ length: 128 }, (_, code) => String.fromCharCode(code));
const ASCII_TEXTS = [
  text(ASCII, 40),
  text('aZ09-_..', 8),
  text('aF.. \t\n\v\f\r\0\x08\x0e\x1c\x1f', 5),
  text('0123456789abcdefABCDEF', 70),
  text('09afAF/:@G`g\x10\x19', 4),
  fc
    .tuple(text('aB ', 2), fc.integer({ min: 245, max: 262 }))
    .map(([end, length]) => end.padStart(length, 'cD')),
];
const UNICODE = text(
  [...'aE. ÉİΣß\u0301\u00a0\u2003\ufeff\u212a。🦀', '\u0141', '\ud800', '\u0085'],
  6,
);
const DIGESTS = fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes).toString('hex'));

function outcomeOf(action) {
  try {
    return [...action()];
  } catch (error) {
    return [error.code, error.processed];
  }
}

/** Runs `make` with the salts that layers draw for themselves fixed. */
function withSalts(make) {
  const { randomBytes } = crypto;
  let drawn = 0;
  crypto.randomBytes = () => saltOf(drawn++);
  try {
    return make();
  } finally {
    crypto.randomBytes = randomBytes;
  }
}

for (const kernel of KERNELS.filter((name) => name !== 'js')) {
  describe(`the fast paths of ${kernel}`, () => {
    const { BloomFilter, RotatingFilter, ScalableBloomFilter, key } = withKernel(kernel);
    const make = (options) =>
      BloomFilter.create({ key, salt: saltOf(0), bits: 30_000, hashes: 3, ...options });

    it('normalise as JavaScript does, singly and in batches', () => {
      const lists = [
        ...ASCII_TEXTS,
        DIGESTS,
        fc.oneof(...ASCII_TEXTS),
        fc.oneof(UNICODE, ...ASCII_TEXTS),
        UNICODE,
      ];
      for (const [seed, normalize] of SUBSETS.entries()) {
        const [slow, single, batched] = ['js', 'native', 'native'].map((engine) =>
          make({ engine, normalize }),
        );
        for (const items of lists.map((each) => fc.sample(each, { seed, numRuns: 40 }))) {
          const expected = slow.addMany(items);
          assert.deepEqual(
            Uint8Array.from(items, (item) => single.add(item)),
            expected,
          );
          assert.deepEqual(batched.addMany(items), expected);
        }
        assert.deepEqual(
          [single.reveal(), batched.reveal()],
          [slow.reveal(), slow.reveal()],
          `${normalize}`,
        );
      }
    });

    it('measure an item after it is normalised', () => {
      const items = [
        ...names(20, 'a'),
        '   12345   ',
        'abcdef0123',
        'ab.cd.',
        'abcdef',
        'abcdefg',
        'last',
      ];
      for (const normalize of SUBSETS) {
        const [slow, fast] = ['js', 'native'].map((engine) => {
          const filter = make({ engine, normalize, maxItemBytes: 5 });
          return [
            outcomeOf(() => filter.addMany(items)),
            items.map((item) => outcomeOf(() => [filter.has(item)])),
          ];
        });
        assert.deepEqual(fast, slow);
      }
    });

    it('write integers as their digits, from every kind of array', () => {
      const edges = Array.from({ length: 20 }, (_, power) => 10n ** BigInt(power)).flatMap((n) => [
        n - 1n,
        n,
        -n,
        1n - n,
      ]);
      const wide = [
        ...edges,
        2n ** 63n - 1n,
        -(2n ** 63n),
        2n ** 64n - 1n,
        ...fc.sample(fc.bigInt(-(2n ** 63n), 2n ** 63n), { seed: 1, numRuns: 200 }),
      ];
      const safe = [
        -0,
        ...edges.map(Number),
        ...fc.sample(fc.maxSafeInteger(), { seed: 2, numRuns: 2500 }),
      ].filter(Number.isSafeInteger);
      const batches = [
        safe,
        [...safe.slice(0, 30), 'text', 5n, ...safe.slice(30, 60)],
        ...[
          Int8Array,
          Uint8ClampedArray,
          Int16Array,
          Uint16Array,
          Int32Array,
          Uint32Array,
          Float64Array,
        ].map((Type) => Type.from(safe)),
        Float32Array.from({ length: 99 }, (_, i) => i * 1001),
        BigInt64Array.from(wide),
        BigUint64Array.from(wide).subarray(3),
      ];
      for (const normalize of [[], ['trim', 'domain'], ['hex']]) {
        for (const batch of batches) {
          const [fast, slow] = [make({ normalize }), make({ normalize })];
          assert.deepEqual(
            fast.addMany(batch),
            slow.addMany(Array.from(batch, (value) => `${value}`)),
          );
          assert.deepEqual(fast.reveal(), slow.reveal());
        }
      }
    });

    it('stop at a number that is no safe integer, or is too long', () => {
      for (const bad of [0.5, 2 ** 53, -(2 ** 53), Number.NaN, Infinity, 1e300]) {
        const numbers = [...Array(40).keys(), bad, 1];
        for (const batch of [numbers, Float64Array.from(numbers)]) {
          assert.deepEqual(
            outcomeOf(() => make().addMany(batch)),
            ['ERR_INVALID_ARG_TYPE', 40],
          );
        }
      }
      const tooLong = () => make({ maxItemBytes: 2 }).addMany(Int32Array.from(Array(200).keys()));
      assert.deepEqual(outcomeOf(tooLong), ['ERR_ITEM_TOO_LARGE', 100]);
    });

    // More layers than there are lanes, and every count of lanes on the way.
    for (const [Filter, sizing] of [
      [ScalableBloomFilter, { initialCapacity: 1 }],
      [RotatingFilter, { capacity: 20, generations: 27, maxOperations: 90 }],
      [RotatingFilter, { capacity: 20, generations: 27, normalize: ['lowercase'] }],
    ]) {
      it(`answer for all the layers of a ${Filter.name} with ${Object.keys(sizing)}`, () => {
        const items = Array.from(
          { length: 700 },
          (_, i) => 'Xy'.repeat(i % 20) + (i % 5 ? i : i >> 1),
        );
        const strangers = items.map((item) => `${item}?`);
        const ways = [
          (filter, verb, some) => Uint8Array.from(some, (item) => filter[verb](item)),
          (filter, verb, some) =>
            Uint8Array.from(some, (item) => filter[verb](Buffer.from(item.toLowerCase()))),
          (filter, verb, some) => filter[`${verb}Many`](some),
          (filter, verb, some) =>
            filter[`${verb}Many`](pack(some.map((item) => item.toLowerCase()))),
        ];
        const [slow, fast] = ['js', 'native'].map((engine) =>
          withSalts(() => {
            const filter = Filter.create({ key, engine, falsePositiveRate: 0.5, ...sizing });
            const answers = [];
            for (let from = 0; from < items.length; from += 20) {
              const way = ways[(from / 20) % ways.length];
              answers.push(way(filter, 'add', items.slice(from, from + 20)));
              for (const ask of [ways[0], ways[2]]) {
                answers.push(
                  ask(filter, 'has', [
                    ...items.filter((_, i) => i % 70 === 1),
                    ...strangers.slice(from, from + 5),
                  ]),
                );
              }
            }
            return [answers, filter.serialize()];
          }),
        );
        assert.deepEqual(fast, slow);
      });
    }
  });
}
