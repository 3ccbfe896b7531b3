// The forms that a batch argument can take.
import { types } from 'node:util';
import { assertAttached } from '../support/bytes.js';
import { typeError } from '../support/errors.js';
import { type Options, wrongType } from '../support/validate.js';
import { type Packed, readPacked } from './packed.js';

export type Source =
  | { readonly form: 'packed'; readonly count: number; readonly items: Packed }
  | { readonly form: 'list'; readonly count: number; readonly items: ArrayLike<unknown> }
  | { readonly form: 'iterable'; readonly count?: undefined; readonly items: Iterable<unknown> };

export function listSource(items: ArrayLike<unknown>): Source {
  return { form: 'list', count: items.length, items };
}

/** For a batch that is read later: callers commonly refill their array as soon as the call returns. */
export function copyOfList(value: unknown): unknown {
  if (Array.isArray(value)) return value.slice();
  if (!types.isTypedArray(value) || types.isUint8Array(value)) return value;
  assertAttached('items', value);
  return Uint8Array.prototype.slice.call(value);
}

export function readSource(value: unknown): Source {
  if (Array.isArray(value)) return listSource(value);
  const isObject = typeof value === 'object' && value !== null;
  if (typeof (value as Iterable<unknown> | undefined)?.[Symbol.iterator] !== 'function') {
    if (!isObject || !('data' in value)) {
      throw wrongType('items', 'an iterable, { data, offsets } or { data, width }', value);
    }
    const items = readPacked(value as Options);
    return { form: 'packed', count: items.count, items };
  }
  if (!isObject || types.isStringObject(value) || types.isUint8Array(value)) {
    throw typeError(
      'ERR_INVALID_ARG_TYPE',
      'A string or Uint8Array is one item, not a batch. Wrap it in an array, or pass ' +
        '{ data, offsets } or { data, width } for packed bytes.',
    );
  }
  if (types.isTypedArray(value)) {
    assertAttached('items', value);
    return listSource(value);
  }
  if (types.isSet(value)) return listSource([...value]);
  return { form: 'iterable', items: value as Iterable<unknown> };
}
