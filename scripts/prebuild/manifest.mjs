// prebuilds/manifest.json: the compiler and checksum of each binary.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../files.mjs';

export const PREBUILDS = join(ROOT, 'prebuilds');
const PATH = join(PREBUILDS, 'manifest.json');

/** @type {() => Record<string, { compiler: string, sha256: string } | undefined>} */
const read = () => (existsSync(PATH) ? JSON.parse(readFileSync(PATH, 'utf8')) : {});

/** @type {(file: string) => string} */
const checksum = (file) =>
  createHash('sha256')
    .update(readFileSync(join(PREBUILDS, file)))
    .digest('hex');

/** @type {(file: string, compiler: string) => void} */
export function record(file, compiler) {
  const manifest = { ...read(), [file]: { compiler, sha256: checksum(file) } };
  writeFileSync(PATH, `${JSON.stringify(manifest, null, 2)}\n`);
}

/** @type {(file: string) => boolean} */
export const isRecorded = (file) => read()[file]?.sha256 === checksum(file);
