import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { KEPT, MARK, recordsOf } from '../support/journal.mjs';
import { keptFile } from '../support/kept.mjs';
import { key, kf, names, saltOf } from '../support/library.mjs';
import { catchWarnings } from '../support/warnings.mjs';

const LOSS = 'KEYED_FILTERS_JOURNAL_LOSS';
const ITEMS = names(14);

/** A file whose first `synced` records a mark covers, with its size after each item. */
async function history(kind, items = ITEMS) {
  const file = keptFile(
    kind,
    16,
    /bloom|cuckoo|deletable/.test(kind) ? { salt: saltOf(items[0]) } : {},
  );
  const filter = await file.open();
  const start = file.bytes().length;
  const sizes = [];
  for (const [i, item] of items.entries()) {
    if (i === 10) await filter.flush();
    filter.add(item);
    sizes.push(file.bytes().length);
  }
  const bytes = file.bytes();
  filter.close();
  const records = recordsOf(bytes, start);
  return {
    file,
    bytes,
    sizes,
    start,
    records,
    synced: records.findLastIndex(({ type }) => type === MARK),
  };
}

/** How many items it holds, which must be the first ones; or the error's code. */
function outcomeOf(bytes) {
  try {
    const found = kf.deserializeFilter(bytes, { key }).hasMany(ITEMS).join('');
    expect(found).toMatch(/^1*0*$/);
    return found.lastIndexOf('1') + 1;
  } catch (error) {
    if (!error.code) throw error;
    return error.code;
  }
}

describe.each(Object.keys(KEPT))('the journal of a %s filter', (kind) => {
  it('gives an earlier state in silence when it is cut at any byte, and goes on from there', async () => {
    const warnings = catchWarnings();
    const { file, bytes, sizes, start } = await history(kind);
    expect(outcomeOf(bytes.subarray(0, start - 1))).toBe('ERR_CORRUPT_FILTER');
    for (let size = start; size <= bytes.length; size++) {
      const held = sizes.filter((end) => end <= size).length;
      expect(outcomeOf(bytes.subarray(0, size))).toBe(held);
      if (size % 97 !== 0) continue;
      fs.writeFileSync(file.path, bytes.subarray(0, size));
      const filter = await file.open();
      filter.addMany(ITEMS.slice(held));
      expect(outcomeOf(file.bytes())).toBe(ITEMS.length);
      filter.close();
    }
    expect(warnings()).toEqual([]);
  });

  it('refuses any flipped byte that was synced, and warns of a later loss', async () => {
    const warnings = catchWarnings();
    const { bytes, sizes, records, synced } = await history(kind);
    for (const [index, { start, end }] of records.entries()) {
      for (let at = start; at < end; at++) {
        const flipped = Buffer.from(bytes);
        flipped[at] ^= 1 << (at % 8);
        const held = sizes.filter((size) => size <= start).length;
        const isTorn = end === bytes.length && at >= start + 4;
        expect([outcomeOf(flipped), warnings()]).toEqual(
          index < synced ? ['ERR_CORRUPT_FILTER', []] : [held, isTorn ? [] : [LOSS]],
        );
      }
    }
  });

  it('takes no record that was dropped, doubled, swapped or brought from another file', async () => {
    const warnings = catchWarnings();
    const { bytes, sizes, records, synced } = await history(kind);
    const foreign = await history(kind, names(14, 'foreign'));
    for (const [index, { start, end }] of records.slice(0, -2).entries()) {
      const next = records[index + 1].end;
      const theirs = foreign.records[index];
      const [before, record, after] = [[0, start], [start, end], [end]].map((range) =>
        bytes.subarray(...range),
      );
      for (const [parts, isKept] of [
        [[before, after], false],
        [[before, record, record, after], true],
        [[before, bytes.subarray(end, next), record, bytes.subarray(next)], false],
        [[before, foreign.bytes.subarray(theirs.start, theirs.end), after], false],
      ]) {
        const outcome = [outcomeOf(Buffer.concat(parts)), warnings()];
        const warned = [sizes.filter((size) => size <= (isKept ? end : start)).length, [LOSS]];
        const refused = ['ERR_CORRUPT_FILTER', []];
        expect(
          index === synced ? [warned, refused] : [index < synced ? refused : warned],
        ).toContainEqual(outcome);
      }
    }
  });
});

it('finds a mark however the bytes arrive', async () => {
  const { bytes, start } = await history('bloom');
  bytes[start + 1] ^= 1;
  for (const size of [1, 7, 51, 53]) {
    async function* chunks() {
      for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
    }
    await expect(kf.filterFromStream(chunks(), { key })).rejects.toMatchObject({
      code: 'ERR_CORRUPT_FILTER',
    });
  }
});
