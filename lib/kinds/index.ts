// Every kind there is.

import { wrongClass } from '../support/errors.js';
import { oneOf, readOptions, refuse } from '../support/validate.js';
import { type BloomParams, bloom } from './bloom.js';
import { type CuckooParams, cuckoo } from './cuckoo.js';
import { type DeletableParams, deletable } from './deletable.js';
import type { SavedKindInfo, TableKind } from './kind.js';
import { type StaticParams, staticKind } from './static.js';

/** The shape of a table of any kind. */
export type FilterParams = BloomParams | CuckooParams | StaticParams | DeletableParams;

/** {@link FilterParams}, where `maxKicks` may be left at its default. */
export type FilterParamsInput =
  | BloomParams
  | StaticParams
  | ((Omit<CuckooParams, 'maxKicks'> | Omit<DeletableParams, 'maxKicks'>) & {
      readonly maxKicks?: number;
    });

export type Kind = FilterParams['kind'];

/** The union is safe because each kind is only ever given its own parameters. */
export type AnyTableKind = TableKind<FilterParams>;

export const TABLE_KINDS: Readonly<Record<Kind, AnyTableKind>> = {
  bloom,
  cuckoo,
  static: staticKind,
  deletable,
};
export const KINDS = Object.keys(TABLE_KINDS) as readonly Kind[];

/** The options that only some kinds take, besides their parameters. */
export const OWN_OPTIONS: readonly string[] = KINDS.flatMap((name) => TABLE_KINDS[name].ownOptions);

export type SavedKind = Kind | 'scalable' | 'rotating';

export const SAVED_KINDS: Readonly<Record<SavedKind, SavedKindInfo<SavedKind>>> = {
  ...TABLE_KINDS,
  scalable: { name: 'scalable', code: 3, since: 1, className: 'ScalableBloomFilter' },
  rotating: { name: 'rotating', code: 4, since: 1, className: 'RotatingFilter' },
};

export function isTableKind(name: SavedKind): name is Kind {
  return Object.hasOwn(TABLE_KINDS, name);
}

export function assertKind(actual: SavedKind, wanted: SavedKind): void {
  if (actual !== wanted)
    throw wrongClass(SAVED_KINDS[actual].className, SAVED_KINDS[wanted].className);
}

export function readParams(value: unknown): FilterParams {
  const names = [...new Set(KINDS.flatMap((name) => TABLE_KINDS[name].paramNames))];
  const options = readOptions(value, ['kind', ...names], 'params');
  const kind = TABLE_KINDS[oneOf('params.kind', options.kind, KINDS)];
  const foreign = names.filter((name) => !kind.paramNames.includes(name));
  refuse(options, foreign, `with kind "${kind.name}"`);
  return kind.readParams(options);
}

export const kindOf = (params: FilterParams): AnyTableKind => TABLE_KINDS[params.kind];
export const tableBytes = (params: FilterParams): number => kindOf(params).bytes(params);
export const labelOf = (params: FilterParams): string => kindOf(params).label(params);
export const wordsPerCall = (params: FilterParams): number => kindOf(params).wordsPerCall(params);
export const honestRate = (params: FilterParams, n: number): number =>
  kindOf(params).honestRate(params, n);
export const exceptionsIn = (params: FilterParams): number =>
  kindOf(params).exceptions?.count(params) ?? 0;
