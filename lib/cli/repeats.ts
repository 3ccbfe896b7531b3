// A deletable filter stores a repeated line twice, which an operator may not expect.
import type { Filter } from '../filters/filter.js';
import { binomialTail } from '../math/binomial.js';
import { formatCount } from '../support/numbers.js';
import { warn } from './output.js';

export class Repeats {
  #lines = 0;
  /** Repeats and false positives. */
  #present = 0;

  see(answers: Uint8Array): void {
    this.#lines += answers.length;
    for (let i = 0; i < answers.length; i++) this.#present += 1 - answers[i];
  }

  /** It warns unless false positives could explain them. */
  conclude({ falsePositiveRate }: Filter): void {
    if (binomialTail(this.#lines, falsePositiveRate, this.#present) > 1e-3) return;
    warn(
      `${formatCount(this.#present)} of the lines tested present already, and were stored again. ` +
        'An item is gone only when it has been deleted as often as it was added.',
    );
  }
}
