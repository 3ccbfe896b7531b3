import { stat } from 'node:fs/promises';
import { TABLE_CLASSES } from '../../filters/load.js';
import { NORMALIZATIONS, type Normalization, readItemRules } from '../../items/item.js';
import type { Kind } from '../../kinds/index.js';
import { CliError } from '../failure.js';
import { type Batch, type InputFlags, readList } from '../input/list.js';
import { explainRefusal, Intake } from '../intake.js';
import { type KeyFlags, needKey } from '../key-file.js';
import { Progress } from '../output.js';
import { checkTarget, saveTo } from '../target.js';
import type { SizingFlags } from './plan.js';

interface BuildFlags
  extends KeyFlags,
    InputFlags,
    SizingFlags,
    Partial<Record<Normalization, boolean>> {
  readonly out: string;
  readonly kind: Kind;
  readonly capacity?: number;
  readonly frozen?: boolean;
  readonly salt?: Uint8Array;
}

async function countLines(input: string, read: () => AsyncIterable<Batch>): Promise<number> {
  const stats = input === '-' ? undefined : await stat(input);
  if (!stats?.isFile() && !stats?.isDirectory()) {
    throw new CliError(
      'A pipe can be read only once, so its lines cannot be counted. Pass --capacity.',
    );
  }
  const progress = new Progress('Counting');
  let lines = 0;
  try {
    for await (const { count } of read()) {
      lines += count;
      progress.show(lines);
    }
  } finally {
    progress.clear();
  }
  return lines;
}

export async function build(input: string, flags: BuildFlags): Promise<void> {
  const { out, rate, maxOperations, maxItemBytes, frozen, salt } = flags;
  const key = await needKey(flags);
  await checkTarget(out, [input, flags.keyFile]);
  const rules = readItemRules({
    maxItemBytes,
    normalize: NORMALIZATIONS.filter((step) => flags[step]),
  });
  const read = (): AsyncIterable<Batch> => readList(input, flags, rules);
  const counted = flags.capacity === undefined ? await countLines(input, read) : undefined;
  const capacity = flags.capacity ?? Math.max(1, counted ?? 0);

  const intake = new Intake();
  const items = intake.itemsOf(read(), new Progress('Adding', counted));
  const options = { key, capacity, falsePositiveRate: rate, maxOperations, frozen, salt, ...rules };
  const filter = await TABLE_CLASSES[flags.kind].fromAsync(items, options).catch(explainRefusal);
  await saveTo(out, filter);
  await intake.report(flags, out, filter, filter.count);
}
