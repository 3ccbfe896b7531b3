// create, from and fromAsync, for either kind of table.
import { types } from 'node:util';
import { ADD } from '../engine/engine.js';
import { type ItemRules, readItemRules } from '../items/item.js';
import { copyOfList, listSource, readSource, type Source } from '../items/source.js';
import type { Kind } from '../kinds/index.js';
import { consume, readSignal, throwIfAborted } from '../support/abort.js';
import { typeError } from '../support/errors.js';
import { type Options, readOptions, wrongType } from '../support/validate.js';
import { createOptions, hasRawParams, readDefinition } from '../tables/definition.js';
import { KeyedTable } from '../tables/keyed-table.js';
import { readLocalSettings } from '../tables/settings.js';
import { runBatchAsync } from './async.js';
import { keepItem } from './packer.js';
import { Results } from './results.js';
import { Backlog } from './steps.js';
import { runBatch } from './sync.js';

function open(kind: Kind, options: Options): KeyedTable {
  const local = readLocalSettings(options);
  return KeyedTable.open(readDefinition(kind, options, local.key), local);
}

export function createTable(kind: Kind, options: unknown): KeyedTable {
  return open(kind, readOptions(options, createOptions(kind)));
}

export function buildTable(kind: Kind, items: unknown, options: unknown): KeyedTable {
  let given = readOptions(options, [...createOptions(kind), 'frozen']);
  let source = readSource(items);
  if (given.capacity === undefined && !hasRawParams(kind, given)) {
    const rules = readItemRules(given);
    if (source.form === 'iterable') {
      source = listSource(Array.from(source.items, (item) => keepItem(item, rules)));
    }
    given = { ...given, capacity: Math.max(1, source.count ?? 0) };
  }
  const table = open(kind, given);
  try {
    table.beginBuilding();
    runBatch(table, ADD, source, undefined);
    table.endBuilding();
    return table;
  } catch (error) {
    table.close();
    throw error;
  }
}

/** A source with this method can prepare its own batches, given how the filter reads items. */
export const BATCHES_FOR = Symbol('keyed-filters batches');

function iterate(items: unknown, rules: ItemRules): AsyncIterator<unknown> | Iterator<unknown> {
  const candidate = Object(items);
  if (BATCHES_FOR in candidate) return candidate[BATCHES_FOR](rules);
  if (candidate.readableObjectMode === false) {
    throw typeError(
      'ERR_INVALID_ARG_TYPE',
      'A byte stream yields arbitrary chunks, not items. Split it first, for example with ' +
        'readline.createInterface({ input }).',
    );
  }
  if (typeof candidate[Symbol.asyncIterator] === 'function') {
    return candidate[Symbol.asyncIterator]();
  }
  const batch = types.isSet(items) ? [...items] : copyOfList(items);
  const source = readSource(batch);
  return source.form === 'iterable' ? source.items[Symbol.iterator]() : [batch].values();
}

async function fill(
  table: KeyedTable,
  items: unknown,
  signal: AbortSignal | undefined,
): Promise<void> {
  const backlog = new Backlog(table.rules);
  const add = (source: Source): Promise<void> =>
    runBatchAsync(table, ADD, source, new Results(source, undefined), signal);
  const flush = (): Promise<void> => add(listSource(backlog.take()));
  await consume(iterate(items, table.rules), signal, (value) => {
    const isBatch = typeof value === 'object' && value !== null && !types.isUint8Array(value);
    if (isBatch) return flush().then(() => add(readSource(value)));
    return backlog.push(value) ? flush() : undefined;
  });
  await flush();
}

export async function buildTableAsync(
  kind: Kind,
  items: unknown,
  options: unknown,
): Promise<KeyedTable> {
  const given = readOptions(options, [...createOptions(kind), 'frozen', 'signal']);
  const signal = readSignal(given.signal);
  throwIfAborted(signal);
  if (typeof items !== 'object' || !items) throw wrongType('items', 'an async iterable', items);
  const table = open(kind, given);
  try {
    table.beginBuilding();
    await fill(table, items, signal);
    table.endBuilding();
    return table;
  } catch (error) {
    table.close();
    throw error;
  }
}
