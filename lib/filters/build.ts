// create, from and fromAsync, for either kind of table.
import { types } from 'node:util';
import { consume, readSignal, throwIfAborted } from '../abort.js';
import { ADD } from '../engine/engine.js';
import { typeError } from '../errors.js';
import { readItemRules } from '../items/item.js';
import { keepItem } from '../items/packer.js';
import { listSource, readSource, type Source } from '../items/source.js';
import { Backlog } from '../items/steps.js';
import type { Kind } from '../params.js';
import { type Options, readOptions, wrongType } from '../validate.js';
import { runBatchAsync } from './async-batch.js';
import { runBatch } from './batch.js';
import { Part } from './part.js';
import { Results } from './results.js';
import { createOptions, hasRawParams, readRuntime, readSpec } from './spec.js';

function open(kind: Kind, options: Options): Part {
  const runtime = readRuntime(options);
  return Part.open(readSpec(kind, options, runtime.key), runtime);
}

export function createPart(kind: Kind, options: unknown): Part {
  return open(kind, readOptions(options, createOptions(kind)));
}

export function buildPart(kind: Kind, items: unknown, options: unknown): Part {
  let given = readOptions(options, [...createOptions(kind), 'frozen']);
  let source = readSource(items);
  if (given.capacity === undefined && !hasRawParams(kind, given)) {
    const rules = readItemRules(given);
    if (source.form === 'iterable') {
      source = listSource(Array.from(source.items, (item) => keepItem(item, rules)));
    }
    given = { ...given, capacity: Math.max(1, source.count ?? 0) };
  }
  const part = open(kind, given);
  try {
    part.beginBuilding();
    runBatch(part, ADD, source, undefined);
    part.endBuilding();
    return part;
  } catch (error) {
    part.close();
    throw error;
  }
}

function iterate(items: unknown): AsyncIterator<unknown> | Iterator<unknown> {
  const candidate = Object(items);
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
  const source = readSource(items);
  return source.form === 'iterable' ? source.items[Symbol.iterator]() : [items].values();
}

async function fill(part: Part, items: unknown, signal: AbortSignal | undefined): Promise<void> {
  const backlog = new Backlog(part.rules);
  const add = (source: Source): Promise<void> =>
    runBatchAsync(part, ADD, source, new Results(source, undefined), signal);
  const flush = (): Promise<void> => add(listSource(backlog.take()));
  await consume(iterate(items), signal, (value) => {
    const isBatch = typeof value === 'object' && value !== null && !types.isUint8Array(value);
    if (isBatch) return flush().then(() => add(readSource(value)));
    return backlog.push(value) ? flush() : undefined;
  });
  await flush();
}

export async function buildPartAsync(kind: Kind, items: unknown, options: unknown): Promise<Part> {
  const given = readOptions(options, [...createOptions(kind), 'frozen', 'signal']);
  const signal = readSignal(given.signal);
  throwIfAborted(signal);
  if (typeof items !== 'object' || !items) throw wrongType('items', 'an async iterable', items);
  const part = open(kind, given);
  try {
    part.beginBuilding();
    await fill(part, items, signal);
    part.endBuilding();
    return part;
  } catch (error) {
    part.close();
    throw error;
  }
}
