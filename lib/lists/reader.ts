// One pass over all of a list's files.
import type { ItemRules } from '../items/item.js';
import { type Batch, notePadding, toBatch } from './batch.js';
import { ListError } from './error.js';
import { readAdblock } from './formats/adblock.js';
import { readHosts } from './formats/hosts.js';
import { readJson } from './formats/json.js';
import { isDownloadIndex, readPwned } from './formats/pwned.js';
import { readTable } from './formats/table.js';
import { describeGuess, type Guess, guessFormat, SAMPLE_BYTES } from './guess.js';
import { Notes, type Skipped, type Topic } from './notes.js';
import { type ListFormat, type ListOptions, readListOptions } from './options.js';
import { type Format, Reading } from './reading.js';
import { type ListSource, openEach } from './sources.js';
import { CHUNK_BYTES, type Chunks, peek, SMALL_CHUNK_BYTES, utf8Chunks } from './text/decode.js';
import { readLines } from './text/lines.js';

const readPlain: Format = (chunks, reading) => readLines(chunks, reading, 'item');

const READERS: Record<Exclude<ListFormat, 'auto'>, Format> = {
  lines: readPlain,
  hosts: readHosts,
  adblock: readAdblock,
  json: readJson,
  pwned: readPwned,
  csv: readTable,
  tsv: readTable,
};

const JSON_NAME = /\.json(\.gz)?$/i;
/** A folder of like files would otherwise repeat one warning for each. */
const MAX_FILE_WARNINGS = 3;

/** Keeps the start of a file as it goes by, so that a slow pipe is never made to wait for it. */
class Sampler {
  #pieces: Buffer[] = [];
  #size = 0;
  #guess: Guess | null | undefined;

  constructor(private readonly file: string) {}

  get isFull(): boolean {
    return this.#size >= SAMPLE_BYTES;
  }

  async *watch(chunks: Chunks): Chunks {
    for await (const chunk of chunks) {
      if (!this.isFull) this.#pieces.push(chunk.subarray(0, SAMPLE_BYTES));
      this.#size += chunk.length;
      yield chunk;
    }
  }

  get guess(): Guess | null {
    if (this.#guess === undefined)
      this.#guess = guessFormat(Buffer.concat(this.#pieces), this.file) ?? null;
    return this.#guess;
  }
}

export class ListReader {
  readonly #notes = new Notes();
  #fileWarnings = 0;
  /** The items so far. */
  count = 0;

  /** Without `warn`, it skips the work that only warnings need. */
  constructor(
    private readonly sources: readonly ListSource[],
    private readonly options: ListOptions,
    private readonly rules: ItemRules,
    private readonly warn?: (message: string) => void,
  ) {}

  get skipped(): Skipped {
    return this.#notes.skipped;
  }

  get #chunkBytes(): number {
    const { format = 'lines' } = this.options;
    const staysPacked =
      format === 'hosts' ||
      format === 'pwned' ||
      (format === 'lines' && !JSON_NAME.test(this.sources[0]?.name));
    return staysPacked ? CHUNK_BYTES : SMALL_CHUNK_BYTES;
  }

  #reading(file: string, options: ListOptions): Reading {
    return new Reading(file, options, this.rules, this.#notes, (message) => {
      if (this.#fileWarnings++ < MAX_FILE_WARNINGS) this.warn?.(`${file}: ${message}`);
    });
  }

  /** The options for one file, where its name or its start decides. */
  async #settle(chunks: Chunks, reading: Reading): Promise<[ListOptions, Chunks]> {
    const { options, file } = reading;
    const isJsonFile = JSON_NAME.test(file);
    if (options.format !== 'auto' && (options.format || !isJsonFile)) return [options, chunks];
    const [sample, whole] = await peek(chunks, SAMPLE_BYTES);
    const isArray =
      isJsonFile && sample.toString('utf8', 0, SAMPLE_BYTES).trimStart().startsWith('[');
    const guess = options.format === 'auto' ? guessFormat(sample, file) : undefined;
    if (!guess) {
      return [{ ...options, format: isArray ? 'json' : options.format && 'lines' }, whole];
    }
    if (!guess.options) throw reading.error(undefined, describeGuess(guess));
    const { format, column, field, header } = readListOptions(guess.options);
    if (options.minCount !== undefined && format !== 'pwned') {
      throw reading.error(
        undefined,
        `This looks like ${guess.what}, which has no counts for \`minCount\`.`,
      );
    }
    return [{ ...options, format, column, field, header }, whole];
  }

  async *#batchesOf(bytes: Chunks, file: string): AsyncGenerator<Batch> {
    const first = this.#reading(file, this.options);
    const [options, chunks] = await this.#settle(
      await utf8Chunks(bytes, this.#chunkBytes, first),
      first,
    );
    const reading = this.#reading(file, options);
    const { format, hex } = options;
    const hasNames = format === 'hosts' || format === 'adblock';
    const checksPadding =
      this.warn &&
      !hex &&
      !hasNames &&
      !this.rules.normalize.includes('trim') &&
      this.options.format !== 'lines';
    const sampler = new Sampler(file);
    let owesGuess =
      format === undefined && this.warn !== undefined && this.#fileWarnings < MAX_FILE_WARNINGS;
    const offerGuess = (): void => {
      owesGuess = false;
      if (!sampler.guess) return;
      reading.warn(
        `${describeGuess(sampler.guess)} Each whole line was taken as an item; if that is right, pass \`format: 'lines'\`.`,
      );
    };
    const [countBefore, invalidBefore] = [this.count, this.#notes.count('invalid')];
    try {
      for await (const entries of READERS[(format ?? 'lines') as keyof typeof READERS](
        sampler.watch(chunks),
        reading,
      )) {
        if (checksPadding && !entries.isBytes) notePadding(entries, reading);
        const batch = toBatch(entries, reading);
        if (owesGuess && sampler.isFull) offerGuess();
        this.count += batch.count;
        if (batch.count > 0) yield batch;
      }
      if (this.count === countBefore && this.#notes.count('invalid') > invalidBefore) {
        throw reading.error(
          undefined,
          'No line of it is valid. Read it without `skipInvalid: true` to see why.',
        );
      }
    } catch (error) {
      throw error instanceof ListError ? withGuess(error, sampler.guess, options) : error;
    }
    if (owesGuess) offerGuess();
    if (this.count === countBefore && format && sampler.guess && differs(sampler.guess, options)) {
      reading.warn(`It gave no items. ${describeGuess(sampler.guess)}`);
    }
  }

  async *batches(): AsyncGenerator<Batch> {
    const { format } = this.options;
    const mayBeRanges = format === 'pwned' || format === 'auto';
    const lists = this.sources.filter(({ name }) => !(mayBeRanges && isDownloadIndex(name)));
    for (const [file, bytes] of openEach(lists, this.#chunkBytes)) {
      try {
        yield* this.#batchesOf(bytes, file);
      } catch (error) {
        const { code, message, syscall } = Object(error) as NodeJS.ErrnoException;
        if (`${code}`.startsWith('Z_')) {
          throw new ListError(
            file,
            undefined,
            `The gzip data is damaged (${message}). Fetch the file again.`,
          );
        }
        // Node leaves the path out of errors from reading.
        if (syscall === 'read') (error as NodeJS.ErrnoException).path ??= file;
        throw error;
      }
    }
  }

  /** Gives the warnings that sum up the whole pass. A query is not told about white space. */
  conclude(purpose: 'store' | 'query'): void {
    if (purpose === 'store' && this.count === 0) this.warn?.('The input has no items.');
    const quiet: Topic[] = purpose === 'query' ? ['blank', 'padded', 'wildcard'] : [];
    for (const warning of this.#notes.warnings(quiet)) this.warn?.(warning);
  }
}

function differs({ options: guessed }: Guess, { format, field }: ListOptions): boolean {
  if (!guessed) return format !== 'json' && format !== 'csv' && format !== 'tsv';
  if (guessed.column !== undefined) return format !== 'csv' && format !== 'tsv';
  return guessed.field === undefined ? guessed.format !== format : guessed.field !== field;
}

/** A refusal often means the wrong format. */
function withGuess(error: ListError, guess: Guess | null, options: ListOptions): ListError {
  if (!guess || !differs(guess, options)) return error;
  return new ListError(error.file, error.line, `${error.problem} ${describeGuess(guess)}`);
}
