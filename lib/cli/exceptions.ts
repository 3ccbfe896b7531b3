// The lists of `build --except`, which need not be in the format of the list itself.
import { statSync } from 'node:fs';
import type { ItemRules } from '../items/item.js';
import { READERS } from '../lists/formats/index.js';
import type { ListOptions } from '../lists/options.js';
import type { ListReader } from '../lists/reader.js';
import type { ListSource } from '../lists/sources.js';
import { CliError } from './failure.js';
import { openList } from './input.js';

function isSameFile(a: ListSource, b: ListSource): boolean {
  if (!a.isRepeatable || !b.isRepeatable || a.isInFolder || b.isInFolder) return a.name === b.name;
  const [first, second] = [a, b].map(({ name }) => statSync(name, { bigint: true }));
  return first.ino === second.ino && first.dev === second.dev;
}

export class Exceptions {
  readonly list: ListReader;
  /** The names of those that are inputs too. */
  readonly #inputsToo: string[];
  readonly #format: ListOptions['format'];

  constructor(
    sources: readonly ListSource[],
    inputs: readonly ListSource[],
    options: ListOptions,
    rules: ItemRules,
  ) {
    const shared = sources.filter((source) => inputs.some((input) => isSameFile(source, input)));
    const { format } = options;
    const isExact = format === 'lines' || (format === undefined && rules.normalize.length === 0);
    const isSameFormat = isExact || (format !== undefined && shared.length === sources.length);
    this.#inputsToo = shared.map(({ name }) => name);
    this.#format = isSameFormat ? (format ?? 'lines') : 'auto';
    const own = {
      ...options,
      format: isSameFormat ? format : ('auto' as const),
      minCount: undefined,
    };
    this.list = openList(sources, own, rules, 'except');
  }

  /** Throws if a list was taken for its own exceptions, which would leave nothing of it. */
  conclude(): void {
    this.list.conclude();
    for (const file of this.#inputsToo) {
      const guessed = this.list.guesses.filter(
        (each) => each.file === file || each.file.startsWith(`${file}/`),
      );
      const formats =
        this.#format === 'auto' ? guessed.map(({ format }) => format) : [this.#format];
      if (formats.every((format) => READERS[format as keyof typeof READERS].allows)) continue;
      throw new CliError(
        `${file} is both an input and --except, and has no rules that allow, so all of it would be excepted.`,
      );
    }
  }
}
