import { stat } from 'node:fs/promises';
import { type AnyFilter, type FilterHeader, loadHeader } from '../../filters/load.js';
import { exceptionsIn } from '../../kinds/index.js';
import { formatCount } from '../../support/numbers.js';
import { about, type NameFlags, openFilter } from '../filter-file.js';
import { findKey, type KeyFlags, needKey } from '../key-file.js';
import { formatBytes, formatChance, formatTable, report } from '../output.js';
import { describeParams } from './plan.js';

/** As they are after the journal. */
function countersOf(filter: AnyFilter): Partial<FilterHeader> {
  const { count, operations, keyId } = filter;
  return { count, operations, keyId, ...('adds' in filter && { adds: filter.adds }) };
}

export async function inspect(
  file: string,
  flags: KeyFlags & NameFlags & { json?: boolean },
): Promise<void> {
  // Only the key can vouch for a name.
  const key = await (flags.name === undefined ? findKey(flags) : needKey(flags));
  const saved = await about(file, loadHeader(file));
  const filter = key && (await openFilter(file, key, flags));
  const header = filter && saved.hasJournal ? { ...saved, ...countersOf(filter) } : saved;
  const stats = filter?.stats();
  const exceptions = header.params ? exceptionsIn(header.params) : 0;
  const salt = Buffer.from(header.salt).toString('hex');
  const { size } = await stat(file);
  const row = <T>(
    name: string,
    value: T | undefined,
    format: (value: T) => string = String,
  ): string[][] => (value === undefined ? [] : [[name, format(value)]]);
  const table = formatTable([
    [
      'verified',
      filter ? 'yes' : 'no: without the key, this header is unverified and may be forged',
    ],
    ['kind', `${header.kind}, format version ${header.version}`],
    ...row('journal', header.hasJournal, () =>
      filter ? 'yes' : 'yes: without the key, the counts leave out the changes in it',
    ),
    ...row('name', header.name, JSON.stringify),
    ...row('shape', header.params, describeParams),
    ['file size', formatBytes(size)],
    ['key id', header.keyId],
    ['salt', salt],
    ['items', formatCount(header.count)],
    ...row('exceptions', exceptions || undefined, formatCount),
    ...row('capacity', header.capacity, formatCount),
    ...row('promised rate', header.falsePositiveRate, formatChance),
    ...row('rate now', filter?.falsePositiveRate, formatChance),
    ...row('fill', stats?.fill, (fill) => `${(100 * fill).toFixed(1)}%`),
    ['operations', formatCount(header.operations)],
    ...row('max operations', header.maxOperations, formatCount),
    ...row('adds', header.adds, formatCount),
    ...row('max adds', header.maxAdds, formatCount),
    ...row(
      'deletes',
      header.adds !== undefined && header.maxAdds === undefined ? 'trusted' : undefined,
    ),
    ['max item bytes', formatCount(header.maxItemBytes)],
    ['normalize', header.normalize.join(', ') || 'none'],
    ['frozen', header.frozen ? 'yes' : 'no'],
  ]);
  const state = {
    fileBytes: size,
    currentFalsePositiveRate: stats?.falsePositiveRate,
    fill: stats?.fill,
  };
  await report(
    flags,
    { verified: filter !== undefined, ...header, salt, exceptions, ...state },
    table,
  );
}
