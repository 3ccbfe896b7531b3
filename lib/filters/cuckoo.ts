import type { CuckooParams } from '../kinds/cuckoo.js';
import { TRUSTED } from './filter.js';
import type { CuckooOptions } from './options.js';
import { tableClass } from './table-class.js';

/**
 * A keyed, insertion-only cuckoo filter. It is the smaller kind at rates below about 0.1%, and a
 * lookup reads two buckets whatever the rate.
 *
 * @example
 * const blocked = CuckooFilter.from(domains, { key, falsePositiveRate: 1e-6, frozen: true });
 * blocked.has('example.com');
 */
export class CuckooFilter extends tableClass<CuckooFilter, CuckooParams, CuckooOptions>(
  'cuckoo',
  (table): CuckooFilter => new CuckooFilter(TRUSTED, table),
) {}
