import { openFilter } from '../filter-file.js';
import { type InputFlags, readList } from '../input/list.js';
import { explainRefusal } from '../intake.js';
import { type KeyFlags, needKey } from '../key-file.js';
import { report, write } from '../output.js';

interface QueryFlags extends KeyFlags, InputFlags {
  readonly invert?: boolean;
  readonly count?: boolean;
  readonly json?: boolean;
}

export async function query(
  file: string,
  input: string | undefined,
  flags: QueryFlags,
): Promise<void> {
  const filter = await openFilter(file, await needKey(flags));
  const wanted = flags.invert ? 0 : 1;
  const listsJson = flags.json && !flags.count;
  let lines = 0;
  let count = 0;

  if (listsJson) await write('{"matches":[');
  for await (const batch of readList(input ?? '-', flags, filter)) {
    let results: Uint8Array;
    let failure: unknown;
    try {
      results = filter.hasMany(batch.items);
    } catch (error) {
      failure = error; // what was answered before it is still printed
      results = (error as { results?: Uint8Array }).results ?? new Uint8Array();
    }
    let text = '';
    for (let i = 0; i < results.length; i++) {
      if (results[i] !== wanted) continue;
      if (listsJson) text += (count > 0 ? ',' : '') + JSON.stringify(batch.textAt(i));
      else if (!flags.count) text += `${batch.textAt(i)}\n`;
      count++;
    }
    lines += results.length;
    if (text) await write(text);
    if (failure) explainRefusal(failure);
  }
  if (listsJson) await write(`],"lines":${lines},"count":${count}}\n`);
  if (flags.count) await report(flags, { lines, count }, `${count}`);
  process.exitCode = count > 0 ? 0 : 1;
}
