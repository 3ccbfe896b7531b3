import { FilterError } from '../support/errors.js';
/** A list cannot be read as asked. The message names the file and line, and never shows an item. */
export class ListError extends FilterError {
  /** The class's name. */
  override readonly name = 'ListError';
  /** It stays the same in every release. */
  readonly code = 'ERR_INVALID_LIST';
  /** The path, or what stands for a stream. */
  readonly file: string;
  /** From 1, if one line is at fault. */
  readonly line: number | undefined;
  /** @internal The message without the file. Options stand in it between backticks. */
  readonly problem: string;

  /** @internal */
  constructor(file: string, line: number | undefined, problem: string) {
    const placed = line === undefined ? problem : `line ${line} ${problem}`;
    super(`${file}: ${placed}`);
    this.file = file;
    this.line = line;
    this.problem = problem;
  }
}
