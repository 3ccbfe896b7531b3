/// <reference types="node" preserve="true" />
export { hasDomain } from './domains.js';
export { ListError } from './error.js';
export { type List, readList } from './list.js';
export type { Guessed, Skipped } from './notes.js';
export type { ListFormat, ListOptions } from './options.js';
export { hasAddress } from './ranges.js';
export type { ListInput } from './sources.js';
