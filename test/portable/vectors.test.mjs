import assert from 'node:assert/strict';
import {
  internal,
  KERNELS,
  kf,
  names,
  pack,
  playSteps,
  require,
  sha256,
  tryToAdd,
  withKernel,
} from '../support/library.mjs';
import { describe, it } from '../support/runner.mjs';

const vectors = require('./test/fixtures/vectors.json');
const vectors2 = require('./test/fixtures/v2/vectors.json');
const hex = (text) => Buffer.from(text, 'hex');

const RFC_KEY = '2b7e151628aed2a6abf7158809cf4f3c';
const RFC_MESSAGE = hex(
  '6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51' +
    '30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710',
);
const RFC_TAGS = {
  0: 'bb1d6929e95937287fa37d129b756746',
  16: '070a16b46b4d4144f79bdd9dd04a287c',
  40: 'dfa66747de9ae63030ca32611497c827',
  64: '51f0bebf7e3b9d92fc49741779363cfe',
};

function blocksOf(engine, material, items, blocks) {
  const { data, offsets } = pack(items);
  const prf = engine.openPrf(material);
  const bytes = Buffer.from(prf.words({ data, layout: offsets, count: items.length }, blocks));
  prf.close();
  return items.map((_, i) => bytes.subarray(16 * blocks * i, 16 * blocks * (i + 1)));
}

it('has a hardware kernel to test', () => {
  assert.notEqual(KERNELS[0], 'js');
});

for (const kernel of KERNELS) {
  describe(`known answers on ${kernel}`, () => {
    const { engine, BloomFilter, CuckooFilter, DeletableFilter, StaticFilter, FilterKey } =
      withKernel(kernel);
    const options = { key: FilterKey.fromString(vectors.key), salt: hex(vectors.salt) };

    it("gives RFC 4493's tags alone, in equal lanes and in ragged lanes", () => {
      const lengths = Object.keys(RFC_TAGS).map(Number);
      const batches = [
        ...lengths.map((length) => [length]),
        ...lengths.map((length) => [...Array(40).fill(length), 64]),
        Array.from({ length: 70 }, (_, i) => lengths[(i * i + (i >> 2)) % 4]),
      ];
      for (const batch of batches) {
        const items = batch.map((length) => RFC_MESSAGE.subarray(0, length));
        const tags = blocksOf(engine, hex(RFC_KEY.padEnd(128, '0')), items, 1);
        assert.deepEqual(
          tags.map((tag) => tag.toString('hex')),
          batch.map((length) => RFC_TAGS[length]),
        );
      }
    });

    it('gives the bytes, words and positions of each item', () => {
      const { withMaterial, scaleAt } = internal;
      const key = kf.FilterKey.fromString(vectors.key);
      const material = withMaterial(key, vectors.prf.label, options.salt, Buffer.from);
      const items = Array(4).fill(vectors.prf.items).flat();
      const blocks = blocksOf(
        engine,
        material,
        items.map((item) => hex(item.bytes)),
        3,
      );
      for (const [i, item] of items.entries()) {
        const out = Buffer.alloc(3 * item.text.length + 16);
        const ends = Uint32Array.of(item.text.length);
        engine.encodeJoined(item.text, ends, out);
        assert.equal(out.toString('hex', 0, ends[0]), item.bytes);

        const view = new DataView(blocks[i].buffer, blocks[i].byteOffset);
        const offsets = [0, 8, 16, 24, 32];
        const words = offsets.map((at) =>
          view.getBigUint64(at, true).toString(16).padStart(16, '0'),
        );
        assert.equal(words.join(' '), item.words);
        assert.equal(offsets.map((at) => scaleAt(view, at, 68719476741)).join(' '), item.positions);
      }
    });

    it('builds each static table', () => {
      for (const { items, params, revealSha256 } of vectors2.static) {
        const falsePositiveRate = 2 ** -params.fingerprintBits;
        const filter = StaticFilter.from(names(items), { ...options, falsePositiveRate });
        assert.deepEqual(filter.params, { kind: 'static', ...params });
        assert.equal(sha256(filter.reveal()), revealSha256, `${items} items`);
      }
    });

    it('gives the answers, and reaches the state, of each deletable table', () => {
      for (const { params, steps, answersSha256, revealSha256 } of vectors2.deletable) {
        const filter = DeletableFilter.create({ ...options, ...params, trustedDeletes: true });
        const answers = playSteps(
          steps,
          (item) => tryToAdd(filter, item),
          (item) => filter.delete(item),
        );
        assert.deepEqual([sha256(answers), sha256(filter.reveal())], [answersSha256, revealSha256]);
      }
    });

    const ways = {
      'one by one': (filter, items) => {
        for (const item of items) filter.add(item);
      },
      'as an array': (filter, items) => filter.addMany(items),
      packed: (filter, items) => filter.addMany(pack(items)),
    };
    for (const [Filter, cases] of [
      [BloomFilter, vectors.bloom],
      [CuckooFilter, vectors.cuckoo],
    ]) {
      for (const { params, label, adds, added, lastAddIsFull, revealSha256 } of cases) {
        it(`reaches the state of ${label}`, () => {
          for (const [way, add] of Object.entries(ways)) {
            const filter = Filter.create({ ...options, ...params });
            const fill = () => add(filter, names(adds));
            if (lastAddIsFull) assert.throws(fill, { code: 'ERR_FILTER_FULL' });
            else fill();
            assert.deepEqual([filter.count, filter.operations], [added, adds], way);
            assert.equal(sha256(filter.reveal()), revealSha256, way);
          }
        });
      }
    }
  });
}
