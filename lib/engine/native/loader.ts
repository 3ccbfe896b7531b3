// Finding the addon, and saying what to do when it cannot be had.
//
// This code is built into a file directly inside dist. File tracers (@vercel/nft, and so Next.js)
// learn which files to deploy by evaluating the paths below, so each is written out from __dirname.
import { existsSync, readFileSync } from 'node:fs';
import { isDenial } from '../../support/host.js';
import type { Addon } from './addon.js';

const BUNDLED =
  'The package was bundled, so it cannot find its addon. Mark keyed-filters as external in your ' +
  'bundler (esbuild: --external:keyed-filters; Next.js: serverExternalPackages).';

/** Not `npm rebuild`, which npm 12 skips for a package whose scripts were not approved. */
export const HOW_TO_COMPILE =
  'Install a C++ compiler, make and Python, then run `npm explore keyed-filters -- npm run install`.';

/** In a bundle the path leads somewhere else, where another package's addon may lie. */
function isInOwnFolder(): boolean {
  if (typeof __dirname !== 'string') return false;
  try {
    return (
      JSON.parse(readFileSync(`${__dirname}/../package.json`, 'utf8')).name === 'keyed-filters'
    );
  } catch (error) {
    if (isDenial(error)) throw error;
    return false;
  }
}

function explain(error: unknown): string {
  const { message, resource } = error as Error & { resource?: string };
  const cause = message.trim().split('\n')[0];
  if (!isDenial(error)) return `The addon did not load (${cause}). ${HOW_TO_COMPILE}`;
  const flags = process.versions.deno
    ? '--allow-ffi, --allow-env and --allow-read'
    : '--allow-addons, and --allow-fs-read for node_modules and, on Linux, /etc/alpine-release';
  return `A permission was denied (${resource || cause}). The addon needs ${flags}.`;
}

/** The addon, or in whole sentences why it is missing and what to do. */
export function loadAddon(): Addon | string {
  if (Reflect.get(globalThis, 'navigator')?.userAgent === 'Cloudflare-Workers')
    return 'Workers cannot load addons.';
  try {
    if (!isInOwnFolder()) return BUNDLED;
    // Naming the folder makes tracers deploy every binary, and not only the build machine's.
    existsSync(`${__dirname}/../prebuilds`);
    // The addon's own exports are a dictionary to V8, which makes each call a hash lookup.
    return { ...require('node-gyp-build')(`${__dirname}/..`) };
  } catch (error) {
    return explain(error);
  }
}
