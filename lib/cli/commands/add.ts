import type { Batch } from '../../lists/batch.js';
import { type NameFlags, openFilter } from '../filter-file.js';
import { findSources, type InputFlags, listOptionsOf, openList } from '../input.js';
import { explainRefusal, itemsOf, reportIntake } from '../intake.js';
import { type KeyFlags, needKey } from '../key-file.js';
import { Progress, warn } from '../output.js';
import { lockTarget, type SaveFlags, saveTo } from '../target.js';
export async function add(
  file: string,
  inputs: string[],
  flags: KeyFlags & NameFlags & SaveFlags & InputFlags & { json?: boolean },
): Promise<void> {
  const options = listOptionsOf(flags);
  const key = await needKey(flags);
  const lock = await lockTarget(file);
  const filter = await openFilter(file, key, flags);
  const before = filter.count;
  const isHex = filter.normalize.includes('hex');
  const sources = await findSources(inputs, [file, lock, flags.keyFile]);
  const list = openList(sources, { ...options, hex: options.hex || isHex }, filter);
  let hasBytes = false;
  async function* batches(): AsyncGenerator<Batch> {
    for await (const batch of list.batches()) {
      hasBytes ||= batch.isBytes;
      yield batch;
    }
  }
  for await (const items of itemsOf(batches(), new Progress('Adding'))) {
    await filter.addManyAsync(items).catch(explainRefusal);
  }
  await saveTo(file, filter, flags);
  if (hasBytes && !isHex && !options.hex) {
    warn(`${file} does not read hex by itself, so query these items with --hex.`);
  }
  await reportIntake(flags, file, filter, filter.count - before, list);
}
