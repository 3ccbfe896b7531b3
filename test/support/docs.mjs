// The README and the pages under docs/.
import fs from 'node:fs';
import { join } from 'node:path';
import { root } from './library.mjs';

/** Paths from the root. */
export const PAGES = [
  'README.md',
  ...fs
    .readdirSync(join(root, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name.replaceAll('\\', '/')}`),
];

export const textOf = (page) => fs.readFileSync(join(root, page), 'utf8');

export const blocksOf = (page) =>
  Array.from(textOf(page).matchAll(/```(\w*)\n(.*?)```/gs), ([, language, code]) => ({
    language,
    code,
  }));

/** Lets programs in the folder import the package by its name. */
export function linkPackage(folder) {
  fs.mkdirSync(join(folder, 'node_modules'));
  fs.symlinkSync(root, join(folder, 'node_modules/keyed-filters'), 'junction');
}
