import { normalizeItem } from '../../items/item.js';
import { stepBits } from '../../items/normalize.js';
import {
  describeGuesses,
  describeSkipped,
  findSources,
  type InputFlags,
  type ItemFlags,
  itemRulesOf,
  listOptionsOf,
  openList,
} from '../input.js';
import { write } from '../output.js';
/** Prints what `build` would store: normalised text, and bytes in hex. */
export async function items(
  inputs: string[],
  flags: InputFlags & ItemFlags & { json?: boolean },
): Promise<void> {
  const rules = itemRulesOf(flags);
  const list = openList(await findSources(inputs), listOptionsOf(flags), rules);
  const steps = stepBits(rules.normalize);
  let isFirst = true;
  if (flags.json) await write('{"items":[');
  for await (const batch of list.batches()) {
    const texts = Array.from({ length: batch.count }, (_, i) => {
      const item = normalizeItem(batch.valueAt(i), steps);
      return typeof item === 'string' ? item : Buffer.from(item).toString('hex');
    });
    await write(
      flags.json
        ? (isFirst ? '' : ',') + JSON.stringify(texts).slice(1, -1)
        : `${texts.join('\n')}\n`,
    );
    isFirst = false;
  }
  list.conclude();
  const { count, skipped } = list;
  for (const line of describeGuesses([list])) process.stderr.write(`${line}\n`);
  if (flags.json) await write(`],"count":${count},"skipped":${JSON.stringify(skipped)}}\n`);
  else if (describeSkipped(skipped))
    process.stderr.write(`Left out: ${describeSkipped(skipped)}\n`);
}
