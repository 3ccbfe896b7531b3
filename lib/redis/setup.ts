// Creating, finding and removing a filter in Redis.
import { readGoal } from '../bounds/sizing.js';
import { ITEM_OPTIONS, readItemRules } from '../items/item.js';
import { FilterNotFoundError, typeError } from '../support/errors.js';
import { type Options, optionalInteger, readOptions, wrongType } from '../support/validate.js';
import { assertFits, type LocalSettings, readLocalSettings } from '../tables/settings.js';
import { Connection } from './client.js';
import {
  decodeLayout,
  encodeLayout,
  type Layout,
  MAX_SHARDS,
  newLayout,
  recordKey,
  totalBytes,
} from './layout.js';
import { Remote } from './remote.js';
import { DELETE, PUBLISH, READ } from './scripts.js';
import { Shards } from './shards.js';

const OPEN_OPTIONS = ['client', 'name', 'key', 'engine', 'timeoutMs'];
const SIZING_OPTIONS = ['capacity', 'falsePositiveRate', 'shards', 'maxBytes', ...ITEM_OPTIONS];

class Site {
  readonly connection: Connection;
  readonly record: string;
  readonly local: LocalSettings;

  constructor(options: Options) {
    const { name, client, timeoutMs } = options;
    if (typeof name !== 'string') throw wrongType('name', 'a string', name);
    this.connection = new Connection(
      client,
      optionalInteger('timeoutMs', timeoutMs, 1, 2 ** 31 - 1) ?? 5000,
    );
    this.record = recordKey(name);
    this.local = readLocalSettings(options);
  }

  shardsOf(stored: string): Shards {
    const layout = decodeLayout(this.record, stored, this.local.key);
    return new Shards(this.connection, this.record, layout);
  }

  /** The stored record, or ''. */
  read(): Promise<string> {
    return this.connection.run(READ, this.record);
  }

  /**
   * Shards are made before the record that names them, so a missing shard always means loss.
   * Of racing creators the first to publish wins, and the others take their shards away again.
   */
  async publish(layout: Layout): Promise<string> {
    const ours = encodeLayout(this.record, layout, this.local.key);
    const shards = this.shardsOf(ours);
    await shards.create();
    const stored = await this.connection.run(PUBLISH, this.record, [ours]);
    await (stored === ours ? shards.allocate() : shards.remove());
    return stored;
  }

  async join(shards: Shards): Promise<Remote> {
    await shards.states();
    return new Remote(shards, this.local);
  }
}

export async function createRemote(options: unknown): Promise<Remote> {
  const given = readOptions(options, [...OPEN_OPTIONS, ...SIZING_OPTIONS]);
  const site = new Site(given);
  const shardCount = optionalInteger('shards', given.shards, 1, MAX_SHARDS);
  const wanted = newLayout(readGoal(given), readItemRules(given), site.local.key, shardCount);
  if (given.maxBytes !== undefined) assertFits(totalBytes(wanted), site.local.maxBytes);

  const shards = site.shardsOf((await site.read()) || (await site.publish(wanted)));
  const compared: (keyof Layout)[] = ['capacity', 'falsePositiveRate', 'maxItemBytes', 'normalize'];
  if (shardCount !== undefined) compared.push('shards');
  const conflict = compared.find((name) => `${shards.layout[name]}` !== `${wanted[name]}`);
  if (conflict) {
    throw typeError(
      'ERR_INCOMPATIBLE_FILTER',
      `A filter of this name exists with ${conflict} ${JSON.stringify(shards.layout[conflict])}. ` +
        'Use open() to take it as it is, or another name.',
    );
  }
  return site.join(shards);
}

export async function openRemote(options: unknown): Promise<Remote> {
  const site = new Site(readOptions(options, OPEN_OPTIONS));
  const stored = await site.read();
  if (!stored) {
    throw new FilterNotFoundError(`No filter is stored at ${site.record}. Create it first.`);
  }
  return site.join(site.shardsOf(stored));
}

export async function removeRemote(options: unknown): Promise<boolean> {
  const site = new Site(readOptions(options, OPEN_OPTIONS));
  const stored = await site.read();
  if (!stored) return false;
  // The record goes last, so that a removal that is cut short can be repeated.
  await site.shardsOf(stored).remove();
  await site.connection.run(DELETE, site.record);
  return true;
}
