// Whether a file's items are what the filter's normalisations say they are.
import { toDomain } from '../items/domain.js';
import type { Normalization } from '../items/normalize.js';
import { parseUrl } from '../items/url.js';
import { parseRange } from './ranges.js';
import { type Entries, type Reading, textAt } from './reading.js';

const SORTS: readonly { step: Normalization; plural: string; test(text: string): boolean }[] = [
  {
    step: 'domain',
    plural: 'domain names',
    test: (text) => /\.[\w-]*$/.test(toDomain(text)?.replace(/\.\d+$/, '.!') ?? ''),
  },
  { step: 'ip', plural: 'IP addresses', test: (text) => parseRange(text).length > 0 },
  { step: 'url', plural: 'URLs', test: (text) => parseUrl(text) !== undefined },
];

/** Of each stretch, so that a sorted list is judged by all of its parts. */
const SAMPLED = 16;
const DOT = 0x2e;
const TOP_LEVEL = /^([a-z]{2,24}|xn--[a-z\d-]{1,59})\.?$/i;

export class Expectation {
  readonly #sorts: typeof SORTS;
  /** The items that are as expected, less the others. */
  #lead = 0;

  /** A format of names vouches for its own, which may be top-level domains. */
  constructor({ rules: { normalize } }: Reading, holdsNames: boolean) {
    const isMet = holdsNames && normalize.includes('domain');
    this.#sorts = isMet ? [] : SORTS.filter(({ step }) => normalize.includes(step));
  }

  see({ values, numbers, isBytes }: Entries): void {
    if (this.#sorts.length === 0) return;
    const taken = Math.min(numbers.length, numbers.length > 8 * SAMPLED ? SAMPLED : Infinity);
    const weight = numbers.length / taken;
    for (let i = 0; i < taken; i++) {
      const text = isBytes ? '' : textAt(values, Math.floor(i * weight)).trim();
      this.#lead += this.#sorts.some(({ test }) => test(text)) ? weight : -weight;
    }
  }

  /** Undefined unless most items were something else. */
  get complaint(): string | undefined {
    if (this.#lead >= 0) return undefined;
    const expected = this.#sorts.map(({ plural }) => plural).join(' or ');
    return `Most of its items are not ${expected}, though \`normalize: ['${this.#sorts[0].step}']\` says so. Check the file and its \`format\`.`;
  }
}

/** With `hasDomain`, a name without a dot covers a whole top-level domain. */
export function noteTopLevel({ values, numbers }: Entries, reading: Reading): void {
  const packed = 'data' in values ? values : undefined;
  for (let i = 0; i < numbers.length; i++) {
    if (packed) {
      const last = packed.offsets[i + 1] - 1;
      let at = last - 1; // a final dot does not count
      while (at >= packed.offsets[i] && packed.data[at] !== DOT) at--;
      if (at >= packed.offsets[i]) continue;
    }
    const name = textAt(values, i);
    if (TOP_LEVEL.test(name)) reading.note('topLevel', numbers[i], toDomain(name));
  }
}
