// A filter's name, which keeps one file from standing in for another under the same key.

import { typeError } from '../support/errors.js';
import { wrongType } from '../support/validate.js';

export const MAX_NAME_BYTES = 255;

export function readName(value: unknown): string | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== 'string') throw wrongType('name', 'a string', value);
  const bytes = Buffer.from(value);
  // A lone surrogate would be saved as U+FFFD, and so pass for another name.
  if (bytes.length >= 1 && bytes.length <= MAX_NAME_BYTES && bytes.toString() === value)
    return value;
  throw typeError(
    'ERR_INVALID_ARG_VALUE',
    `name must be text of 1 to ${MAX_NAME_BYTES} bytes in UTF-8.`,
  );
}

/** `actual` must be authenticated first. A caller who asks for no name takes any. */
export function assertName(actual: string | undefined, wanted: string | undefined): void {
  if (wanted === undefined || actual === wanted) return;
  const found = actual === undefined ? 'has no name' : `is named ${JSON.stringify(actual)}`;
  throw typeError(
    'ERR_INCOMPATIBLE_FILTER',
    `This filter ${found}, and ${JSON.stringify(wanted)} was asked for. Check that it is the right file.`,
  );
}
