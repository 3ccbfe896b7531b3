import { expect, it } from 'vitest';
import { key, kf, names, saltOf, thrown } from '../support/library.mjs';
import { hasDomain } from '../support/lists.mjs';

const make = (items, options) =>
  kf.BloomFilter.from(items, { key, salt: saltOf(0), falsePositiveRate: 1e-12, ...options });
const LISTED = ['evil.example', 'xn--bcher-kva.example', 'zip'];

it.each([[[]], [['domain']], [['trim', 'lowercase']]])(
  'finds a listed parent however the name is dressed, with %j',
  (normalize) => {
    const filter = make(LISTED, { normalize, maxItemBytes: 64 });
    const blocked = [
      'evil.example',
      'a.b.EVIL.example.',
      'a。evil．example',
      'www.bücher.example',
      'a.zip',
      `${'a.'.repeat(40_000)}evil.example`,
      `a.ev${'\u00ad'.repeat(999)}il.example`,
      'not a label.evil.example',
      '.evil.example',
      'not a label.EVIL.example.',
    ];
    const allowed = ['example', 'notevil.example', 'evil.example.org', 'zip.example', '', '.'];
    expect(blocked.filter((name) => !hasDomain(filter, name))).toEqual([]);
    expect(allowed.filter((name) => hasDomain(filter, name))).toEqual([]);
  },
);

it('finds a name that an exact filter holds as its list wrote it', () => {
  expect(hasDomain(make(['Ads.Example']), 'x.Ads.Example')).toBe(true);
});

it('gives an address no parents', () => {
  expect(['1.2.3.4', '9.1.2.3'].map((name) => hasDomain(make(['1.2.3.4', '1.2.3']), name))).toEqual(
    [true, false],
  );
});

it('costs one operation for each label, and at most 128', () => {
  const filter = make(LISTED, { normalize: ['domain'] });
  hasDomain(filter, 'A.b.c.example.');
  expect(filter.operations).toBe(4);
  for (const name of ['a.'.repeat(30_000), '.'.repeat(9999), '。'.repeat(9999), 'ü.'.repeat(300)]) {
    const before = filter.operations;
    hasDomain(filter, name);
    expect(filter.operations - before).toBeLessThanOrEqual(128);
  }
});

it('has a rate of about the labels times that of the filter', () => {
  const filter = make(names(10_000), { falsePositiveRate: 0.01, normalize: ['domain'] });
  const rate = names(20_000).filter((name) => hasDomain(filter, `a.b.c.x${name}`)).length / 20_000;
  expect(rate).toBeGreaterThan(3 * filter.falsePositiveRate);
  expect(rate).toBeLessThan(4 * 0.01);
});

it('refuses what is no filter or no name', () => {
  expect(thrown(() => hasDomain(new Set(), 'a')).code).toBe('ERR_INVALID_ARG_TYPE');
  expect(thrown(() => hasDomain(make([]), undefined)).code).toBe('ERR_INVALID_ARG_TYPE');
});
