// Follows a stream of JSON without building it, and reports each value with its path.
import { TextDecoder, TextEncoder } from 'node:util';
import { Tokenizer, TokenParser, TokenType } from '@streamparser/json';

export const MAX_DEPTH = 64;

export type JsonType = 'string' | 'number' | 'boolean' | 'null' | 'object' | 'array';

/** An open object or array. */
export interface Container {
  readonly isArray: boolean;
  /** The keys that lead to it, each followed by a dot. Arrays add nothing. */
  readonly path: string;
}

export interface JsonVisitor {
  /** A longer path is cut short, and stays too long. Whole, one long key would be paid for by every value under it. */
  readonly longestPath: number;
  /** A value starts. `path` is as a container's, and `text` is a string's or a number's. */
  value(type: JsonType, text: string, path: string, parent: Container | undefined): void;
  close?(container: Container): void;
}

export class TooDeep extends Error {}

class ExactTokenizer extends Tokenizer {
  constructor() {
    super();
    // Its own decoder drops U+FEFF from within strings, and it has no option for that.
    const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
    Object.assign(Reflect.get(this, 'bufferedString'), { decoder });
  }

  /** As a double, a long id would lose digits. */
  protected override parseNumber(text: string): number {
    return text as unknown as number;
  }
}

/** Its constructor uses two globals that jsdom lacks, so they are lent for that long. */
function newTokenizer(): ExactTokenizer {
  const lent = Object.entries({ TextDecoder, TextEncoder }).filter(
    ([name]) => !(name in globalThis),
  );
  Object.assign(globalThis, Object.fromEntries(lent));
  try {
    return new ExactTokenizer();
  } finally {
    for (const [name] of lent) Reflect.deleteProperty(globalThis, name);
  }
}

const TYPES: Partial<Record<TokenType, JsonType>> = {
  [TokenType.STRING]: 'string',
  [TokenType.NUMBER]: 'number',
  [TokenType.TRUE]: 'boolean',
  [TokenType.FALSE]: 'boolean',
  [TokenType.NULL]: 'null',
  [TokenType.LEFT_BRACE]: 'object',
  [TokenType.LEFT_BRACKET]: 'array',
};

/** Takes one document, or one after another as in JSON Lines. */
export class JsonWalker {
  readonly #tokenizer = newTokenizer();
  readonly #open: Container[] = [];
  #path = '';
  #expectsKey = false;
  #endsInComma = false;
  #lastToken: TokenType | undefined;
  /** About how many bytes the unfinished token has. */
  pendingBytes = 0;

  constructor(private readonly visitor: JsonVisitor) {
    // It only checks the grammar: with no paths and no stack, it keeps nothing.
    const grammar = new TokenParser({ paths: [], keepStack: false, separator: '' });
    this.#tokenizer.onToken = (info) => {
      grammar.write(info);
      this.pendingBytes = 0;
      this.#lastToken = info.token;
      this.#take(info.token, info.value as string);
    };
  }

  /** After a line end, whether a new document comes next. */
  get isAtTop(): boolean {
    return this.#open.length === 0;
  }

  /** The innermost container, if it is an array and the last byte was a comma between its elements. */
  get array(): { path: string; depth: number } | undefined {
    const parent = this.#open.at(-1);
    const isAfterComma =
      this.#lastToken === TokenType.COMMA && this.pendingBytes === 0 && this.#endsInComma;
    return parent?.isArray && isAfterComma
      ? { path: parent.path, depth: this.#open.length }
      : undefined;
  }

  #take(token: TokenType, text: string): void {
    const parent = this.#open.at(-1);
    const type = TYPES[token];
    if (token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET) {
      this.#open.pop();
      this.visitor.close?.(parent as Container);
      this.#expectsKey = false;
    } else if (token === TokenType.COMMA) {
      this.#expectsKey = !parent?.isArray;
    } else if (this.#expectsKey) {
      const path = `${parent?.path}${text}.`;
      const room = this.visitor.longestPath + 2;
      this.#path = path.length > room ? path.slice(0, room) : path;
      this.#expectsKey = false;
    } else if (type) {
      const path = !parent ? '' : parent.isArray ? parent.path : this.#path;
      this.visitor.value(type, text, path, parent);
      if (type !== 'object' && type !== 'array') return;
      if (this.#open.push({ isArray: type === 'array', path }) > MAX_DEPTH) throw new TooDeep();
      this.#expectsKey = type === 'object';
    }
  }

  /** Throws on bad JSON. The parser's own messages quote the input, so must not be shown. */
  write(bytes: Uint8Array): void {
    this.pendingBytes += bytes.length;
    this.#endsInComma = bytes[bytes.length - 1] === 0x2c;
    this.#tokenizer.write(bytes);
  }

  /** Whether the input may end here. */
  end(): boolean {
    try {
      this.#tokenizer.end();
    } catch {
      return false;
    }
    return this.#open.length === 0;
  }
}
