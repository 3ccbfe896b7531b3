import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
export const NATIVE_INPUTS = ['native', 'binding.gyp'];

/** @type {(path: string) => number} */
function changedAt(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats?.mtimeMs ?? 0;
  return Math.max(stats.mtimeMs, ...readdirSync(path).map((name) => changedAt(join(path, name))));
}

/** @type {(output: string, inputs: string[]) => boolean} Paths are within the project. */
export function isStale(output, inputs) {
  const newest = Math.max(...inputs.map((input) => changedAt(join(ROOT, input))));
  return changedAt(join(ROOT, output)) < newest;
}
