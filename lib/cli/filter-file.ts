import { stat } from 'node:fs/promises';
import { type AnyFilter, loadFilter, loadHeader } from '../filters/load.js';
import type { FilterKey } from '../keys/key.js';
import { readPath } from '../storage/paths.js';
import { CliError, naming } from './failure.js';

export interface NameFlags {
  readonly name?: string;
}

/** Loads any kind of filter, with errors that say which file they are about. */
export function openFilter(path: string, key: FilterKey, { name }: NameFlags): Promise<AnyFilter> {
  return about(path, loadFilter(path, { key, name }));
}

export async function about<T>(path: string, reading: Promise<T>): Promise<T> {
  try {
    return await naming(path, reading);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith('ERR_')
      ? new CliError(`${path}: ${message.replace(`${readPath(path)}: `, '')}`)
      : error;
  }
}

export async function isSavedFilter(path: string): Promise<boolean> {
  try {
    return (await stat(path)).isFile() && (await loadHeader(path)) !== undefined;
  } catch {
    return false;
  }
}
