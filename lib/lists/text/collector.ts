import type { Lines } from './lines.js';
/** Gathers packed values with their line numbers. */
export class Collector {
  #offsets: Uint32Array;
  #numbers: Float64Array;
  #count = 0;
  /** Where the next value goes. */
  end = 0;

  /** `data` has room for all values, and may be the buffer that they are taken from. */
  constructor(
    readonly data: Buffer,
    expected: number,
  ) {
    this.#offsets = new Uint32Array(expected + 1);
    this.#numbers = new Float64Array(expected);
  }

  /** Keeps the `size` bytes that were written at `end`. */
  keep(size: number, line: number): void {
    if (this.#count === this.#numbers.length) this.#grow();
    this.#numbers[this.#count++] = line;
    this.end += size;
    this.#offsets[this.#count] = this.end;
  }

  #grow(): void {
    const [offsets, numbers] = [this.#offsets, this.#numbers];
    this.#numbers = new Float64Array(2 * numbers.length + 1);
    this.#offsets = new Uint32Array(2 * offsets.length);
    this.#numbers.set(numbers);
    this.#offsets.set(offsets);
  }

  keepText(text: string, line: number): void {
    this.keep(this.data.write(text, this.end), line);
  }

  finish(): Lines {
    return {
      values: { data: this.data, offsets: this.#offsets.subarray(0, this.#count + 1) },
      numbers: this.#numbers.subarray(0, this.#count),
    };
  }
}
