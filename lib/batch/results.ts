// Where a batch's answers go, and how they reach the caller if it stops part-way.

import type { Source } from '../items/source.js';
import { assertAttached, overlap, viewBytes } from '../support/bytes.js';
import { rangeError, typeError } from '../support/errors.js';

function outTooShort(length: number): RangeError {
  return rangeError('ERR_OUT_OF_RANGE', `out has room for ${length} results, which is too few.`);
}

export class Results {
  /** How many are filled in. */
  length = 0;
  readonly #given: Uint8Array | undefined;
  #bytes: Uint8Array;

  constructor(source: Source, out: unknown) {
    if (out === undefined) {
      this.#bytes = new Uint8Array(source.count ?? 64);
      return;
    }
    const bytes = viewBytes('out', out);
    if (bytes.length < (source.count ?? 0)) throw outTooShort(bytes.length);
    if (source.form === 'packed') {
      const { data, layout } = source.items;
      if (overlap(bytes, data) || (typeof layout !== 'number' && overlap(bytes, layout))) {
        throw typeError('ERR_INVALID_ARG_VALUE', 'out must not overlap data or offsets.');
      }
    }
    this.#bytes = bytes;
    this.#given = out as Uint8Array;
  }

  /** Makes room for `count` more, and returns the buffer that holds them all. */
  reserve(count: number): Uint8Array {
    const needed = this.length + count;
    if (needed <= this.#bytes.length) return this.#bytes;
    if (this.#given) {
      assertAttached('out', this.#bytes);
      throw outTooShort(this.#bytes.length);
    }
    const grown = new Uint8Array(2 * needed);
    grown.set(this.#bytes);
    this.#bytes = grown;
    return grown;
  }

  /** A view of the room for the next `count`. */
  next(count: number): Uint8Array {
    const bytes = this.reserve(count);
    return this.length === 0 ? bytes : bytes.subarray(this.length);
  }

  append(answers: Uint8Array): void {
    this.reserve(answers.length).set(answers, this.length);
    this.length += answers.length;
  }

  finish(): Uint8Array {
    const bytes = this.reserve(0);
    return this.length === bytes.length ? (this.#given ?? bytes) : bytes.subarray(0, this.length);
  }

  /** `error`, saying how far the batch got. */
  stoppedBy(error: unknown): unknown {
    if (typeof error !== 'object' || error === null) return error;
    // If `out` was transferred, the answers went with it.
    const results = this.length <= this.#bytes.length ? this.finish() : new Uint8Array();
    for (const [name, value] of Object.entries({ processed: this.length, results })) {
      Reflect.defineProperty(error, name, { value, enumerable: true, configurable: true });
    }
    return error;
  }
}
