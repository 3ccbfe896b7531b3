import { openFilter } from '../filter-file.js';
import { type InputFlags, readList } from '../input/list.js';
import { explainRefusal, Intake } from '../intake.js';
import { type KeyFlags, needKey } from '../key-file.js';
import { Progress } from '../output.js';
import { lockTarget, saveTo } from '../target.js';

export async function add(
  file: string,
  input: string,
  flags: KeyFlags & InputFlags & { json?: boolean },
): Promise<void> {
  const key = await needKey(flags);
  await lockTarget(file);
  const filter = await openFilter(file, key);
  const before = filter.count;
  const intake = new Intake();
  for await (const items of intake.itemsOf(
    readList(input, flags, filter),
    new Progress('Adding'),
  )) {
    await filter.addManyAsync(items).catch(explainRefusal);
  }
  await saveTo(file, filter);
  await intake.report(flags, file, filter, filter.count - before);
}
