// Paths as the system reads them. `link/..` is not `.`, so nothing here is collapsed as text.
// The promises are reached through node:fs, which loads them on first use.
import { createHash } from 'node:crypto';
import { promises as fs, type Stats } from 'node:fs';
import { basename, dirname, isAbsolute, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { typeError } from '../support/errors.js';
import { isDenial } from '../support/host.js';
import { wrongType } from '../support/validate.js';

export type FilePath = string | URL;

/** @internal */
export function within(folder: string, path: string): string {
  // Windows itself collapses `..` as text.
  if (process.platform === 'win32') return resolve(folder, path);
  return isAbsolute(path) ? path : `${folder.endsWith(sep) ? folder : folder + sep}${path}`;
}

/** Short enough that any file system takes a name that starts so. */
const STEM_UNITS = 50;

/** @internal The path of a hidden file beside `path`, which belongs to it and to no other. */
export function beside(path: string, ending: string): string {
  const name = basename(path);
  const digest = name.length > STEM_UNITS ? createHash('sha256').update(name).digest('hex') : '';
  return within(dirname(path), `.${name.slice(0, STEM_UNITS)}${digest.slice(0, 16)}.${ending}`);
}

/** @internal Under jsdom the global URL is not Node's, and either may come. */
export function isUrl(value: unknown): value is URL {
  return Object.prototype.toString.call(value) === '[object URL]';
}

/** @internal Absolute, so that a later change of directory does not move it. */
export function readPath(path: unknown): string {
  if (isUrl(path)) return fileURLToPath(path.href);
  if (typeof path !== 'string' || path === '') throw wrongType('path', 'a file path or URL', path);
  return isAbsolute(path) ? path : within(process.cwd(), path);
}

/** @internal Undefined if the work fails with one of these codes. */
export async function unless<T>(
  codes: readonly string[],
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    const code = isDenial(error) ? DENIED : (error as NodeJS.ErrnoException).code;
    if (codes.includes(code ?? '')) return undefined;
    throw error;
  }
}

/** @internal A permission model may allow a write and not the looks before it. */
export const DENIED = 'ERR_ACCESS_DENIED';

/** @internal On some Windows drives, such as RAM disks, libuv gives EISDIR for any path. */
export async function realPath(path: string): Promise<string> {
  return (await unless(['EISDIR', DENIED], () => fs.realpath(path))) ?? path;
}

/** @internal */
export interface Target {
  /** With no symbolic link in it, so that renaming onto it replaces the file and not a link. */
  readonly path: string;
  /** The file that is there now. */
  readonly stats: Stats | undefined;
}

/** Linux's own limit. */
const MAX_LINKS = 40;

/** @internal What opening `path` to write would reach, through links that dangle too. */
export async function findTarget(path: string): Promise<Target> {
  const stats = await unless(['ENOENT', DENIED], () => fs.stat(path));
  if (stats?.isDirectory() || path.endsWith(sep)) {
    throw Object.assign(new Error(`EISDIR: cannot save onto a folder, '${path}'`), {
      code: 'EISDIR',
      path,
    });
  }
  if (stats && !stats.isFile()) {
    throw typeError(
      'ERR_INVALID_ARG_VALUE',
      `${path} is not a plain file, and saving would replace it. To write to a pipe or a device, use toStream().`,
    );
  }
  let current = path;
  for (let links = 0; links <= MAX_LINKS; links++) {
    const folder = await realPath(dirname(current));
    const candidate = within(folder, basename(current));
    const next = await unless(['ENOENT', 'EINVAL', 'EISDIR', 'UNKNOWN', DENIED], () =>
      fs.readlink(candidate),
    );
    if (next === undefined) return { path: candidate, stats };
    current = within(folder, next);
  }
  throw Object.assign(new Error(`ELOOP: too many symbolic links, '${path}'`), {
    code: 'ELOOP',
    path,
  });
}
