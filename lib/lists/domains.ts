import {
  hasTooManyMarks,
  type Normalization,
  normalizeText,
  stepBits,
  toDomain,
} from '../items/normalize.js';
import { wrongType } from '../support/validate.js';

/** The longest name that DNS has, with a final dot. No longer parent can be on a list. */
const MAX_DOMAIN_LENGTH = 254;
const MAX_PARENTS = 127;
/** IDNA takes all four as dots. */
const DOTS = /[.\u3002\uff0e\uff61]/g;

function withParents(name: string): string[] {
  // An address has no parents.
  if (/^\d+(\.\d+){3}$/.test(name)) return [name];
  const tail = name.slice(-MAX_DOMAIN_LENGTH - 1);
  const parents = Array.from(tail.matchAll(DOTS), ({ index }) => tail.slice(index + 1));
  return [name, ...parents.filter((parent) => parent !== '').slice(-MAX_PARENTS)];
}

/** What `hasDomain` needs of a filter. */
export interface DomainFilter<Results> {
  hasMany(items: readonly string[]): Results;
  readonly normalize: readonly Normalization[];
  readonly maxItemBytes: number;
}

function spellings(name: string, filter: DomainFilter<unknown>): string[] {
  const { normalize, maxItemBytes } = filter;
  const given = normalize.includes('trim') ? name.trim() : name;
  const canonical = toDomain(given);
  // Text that is no domain can still end in one.
  const names = canonical
    ? withParents(canonical)
    : withParents(given).map((each) => toDomain(each) ?? each);
  // A filter that does not normalise domains holds them as its list wrote them, which may be either way.
  const isOnlyWay = canonical === given || normalize.includes('domain');
  const all = isOnlyWay ? names : [...new Set([...names, ...withParents(given)])];
  // A name that is too long cannot be in the filter, but its parents can.
  const steps = stepBits(normalize);
  return all.filter(
    (each) =>
      !hasTooManyMarks(each, steps) &&
      Buffer.byteLength(normalizeText(each, steps)) <= maxItemBytes,
  );
}

/**
 * Whether a name, or any parent of it, tests positive. Each label is one operation and one chance
 * of a false positive. For a filter in Redis it returns a promise.
 *
 * @example
 * hasDomain(blocked, 'a.b.example'); // tries a.b.example, b.example and example
 */
export function hasDomain(filter: DomainFilter<Uint8Array>, name: string): boolean;
export function hasDomain(
  filter: DomainFilter<Promise<Uint8Array>>,
  name: string,
): Promise<boolean>;
export function hasDomain(
  filter: DomainFilter<Uint8Array | Promise<Uint8Array>>,
  name: string,
): boolean | Promise<boolean> {
  if (typeof filter?.hasMany !== 'function' || !filter.normalize)
    throw wrongType('filter', 'a filter', filter);
  if (typeof name !== 'string') throw wrongType('name', 'a string', name);
  const results = filter.hasMany(spellings(name, filter));
  return 'then' in results ? results.then((each) => each.includes(1)) : results.includes(1);
}
