import fc from 'fast-check';

const unit = fc.oneof(
  { weight: 6, arbitrary: fc.integer({ min: 0, max: 0x7f }) },
  fc.constantFrom(0x80, 0xff, 0x100, 0x7ff, 0x800, 0x8000, 0x8041, 0xfffd, 0xffff),
  fc.constantFrom(0xd800, 0xdbff, 0xdc00, 0xdfff),
);

export const text = fc
  .array(unit, { maxLength: 100, size: 'max' })
  .map((units) => String.fromCharCode(...units));

export const item = fc.oneof(
  fc.string({ maxLength: 100, size: 'max' }),
  text,
  fc.uint8Array({ maxLength: 100, size: 'max' }),
  fc.integer({ min: -3, max: 30 }), // a small range, so that repeats are common
  fc.bigInt(),
  fc.constantFrom('\ud800', '\udc00', '', 'x'.repeat(255), 'é'.repeat(700), new Uint8Array(5000)),
);

const rate = fc.constantFrom(0.5, 0.01, 1e-9);
const byCapacity = fc.record({
  capacity: fc.integer({ min: 1, max: 150 }),
  falsePositiveRate: rate,
  maxOperations: fc.option(fc.integer({ min: 1, max: 400 }), { nil: undefined }),
});

const buckets = {
  buckets: fc.integer({ min: 1, max: 40 }),
  slots: fc.constantFrom(1, 2, 4, 8),
  tagBits: fc.integer({ min: 4, max: 64 }),
  maxKicks: fc.constantFrom(1, 2, 17, 500),
};

export const deletableShape = fc.oneof(
  fc.record({ ...buckets, trustedDeletes: fc.constant(true) }),
  fc.record({
    capacity: fc.integer({ min: 1, max: 60 }),
    falsePositiveRate: rate,
    maxOperations: fc.integer({ min: 150, max: 400 }),
    maxAdds: fc.integer({ min: 0, max: 150 }),
  }),
);

/** [class name, options] for filters small enough to fill. */
export const shape = fc.oneof(
  fc.tuple(fc.constantFrom('BloomFilter', 'CuckooFilter'), byCapacity),
  fc.tuple(
    fc.constant('BloomFilter'),
    fc.record({
      bits: fc.integer({ min: 2, max: 20_000 }),
      hashes: fc.integer({ min: 1, max: 128 }),
    }),
  ),
  fc.tuple(fc.constant('CuckooFilter'), fc.record(buckets)),
);

export const salt = fc.uint8Array({ minLength: 16, maxLength: 16 });
export const items = (maxLength) => fc.array(item, { maxLength, size: 'max' });
