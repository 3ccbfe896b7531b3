// create, from and fromAsync, for the tables that take adds.
import { ADD } from '../engine/engine.js';
import { readItemRules } from '../items/item.js';
import { listSource, readSource } from '../items/source.js';
import type { Kind } from '../kinds/index.js';
import { readSignal, throwIfAborted } from '../support/abort.js';
import { type Options, readOptions } from '../support/validate.js';
import { createOptions, hasRawParams, readDefinition } from '../tables/definition.js';
import { KeyedTable } from '../tables/keyed-table.js';
import { readLocalSettings } from '../tables/settings.js';
import { runBatchAsync } from './async.js';
import { forEachBatch } from './intake.js';
import { keepItem } from './packer.js';
import { Results } from './results.js';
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

export async function buildTableAsync(
  kind: Kind,
  items: unknown,
  options: unknown,
): Promise<KeyedTable> {
  const given = readOptions(options, [...createOptions(kind), 'frozen', 'signal']);
  const signal = readSignal(given.signal);
  throwIfAborted(signal);
  const table = open(kind, given);
  try {
    table.beginBuilding();
    await forEachBatch(items, table.rules, signal, (source) =>
      runBatchAsync(table, ADD, source, new Results(source, undefined), signal),
    );
    table.endBuilding();
    return table;
  } catch (error) {
    table.close();
    throw error;
  }
}
