import { createHmac, createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { inspect, types } from 'node:util';
import { viewBytes } from '../support/bytes.js';
import { rangeError, typeError, wrongThis } from '../support/errors.js';
import { describeType, wrongType } from '../support/validate.js';

const MIN_BYTES = 32;
const MAX_BYTES = 64;
const HOW_TO =
  'A password is not a key. Make one with FilterKey.generate(), `keyed-filters keygen` or ' +
  '`openssl rand -hex 32`, and read its text with FilterKey.fromString().';

const trusted = Symbol('FilterKey');
const secrets = new WeakMap<object, KeyObject | undefined>();

function checkLength(bytes: number): void {
  if (bytes < MIN_BYTES || bytes > MAX_BYTES) {
    throw rangeError(
      'ERR_INVALID_KEY',
      `A key must be ${MIN_BYTES} to ${MAX_BYTES} random bytes, got ${bytes}. ${HOW_TO}`,
    );
  }
}

/** Buffer.alloc, unlike Buffer.from, never puts the secret in Node's shared pool. */
function decode(text: string, encoding: BufferEncoding): Buffer {
  const bytes = Buffer.alloc(Buffer.byteLength(text, encoding));
  return bytes.subarray(0, bytes.write(text, encoding));
}

function decodeKey(text: string): Buffer | undefined {
  // Hex digits are valid base64 too; reading them so would pass a short key off as a long one.
  if (/^(0x)?[0-9a-f]+$/i.test(text)) {
    return text.length % 2 === 0 ? decode(text.replace(/^0x/i, ''), 'hex') : undefined;
  }
  const bytes = decode(text, 'base64');
  const bare = text.replace(/={1,2}$/, '');
  const spellings = [bytes.toString('base64').replace(/=+$/, ''), bytes.toString('base64url')];
  return spellings.includes(bare) ? bytes : undefined;
}

/**
 * A secret key. Logging or serialising it shows only its {@link FilterKey.id}.
 * One key can serve any number of filters: each derives its own subkeys from a random salt.
 *
 * @example
 * const key = FilterKey.fromString(process.env.KEYED_FILTERS_KEY);
 */
export class FilterKey {
  /** A public fingerprint: 16 hex digits that tell keys apart and reveal nothing of them. */
  readonly id: string;

  private constructor(token: symbol, secret: KeyObject) {
    if (token !== trusted) {
      throw typeError(
        'ERR_INVALID_ARG_TYPE',
        'Use FilterKey.generate(), .from() or .fromString().',
      );
    }
    // Subkey inputs hold a zero byte and this one has none, so the id is unrelated to them all.
    this.id = createHmac('sha512', secret)
      .update('keyed-filters/1 key-id')
      .digest('hex')
      .slice(0, 16);
    secrets.set(this, secret);
    Object.freeze(this);
  }

  /** A new random key of 32 bytes. */
  static generate(): FilterKey {
    return FilterKey.#consume(randomBytes(MIN_BYTES));
  }

  /** Wraps 32 to 64 random bytes, which are copied, or a secret `KeyObject` of that size. */
  static from(secret: Uint8Array | KeyObject): FilterKey {
    if (types.isUint8Array(secret)) {
      const bytes = viewBytes('The key', secret);
      checkLength(bytes.length);
      return new FilterKey(trusted, createSecretKey(bytes));
    }
    if (!types.isKeyObject(secret) || secret.type !== 'secret') {
      throw typeError(
        'ERR_INVALID_KEY',
        `A key must be bytes or a secret KeyObject, got ${describeType(secret)}. ${HOW_TO}`,
      );
    }
    checkLength(secret.symmetricKeySize ?? 0);
    return new FilterKey(trusted, secret);
  }

  /** Reads a key written as hex, base64 or base64url. White space around it is ignored. */
  static fromString(text: string): FilterKey {
    if (typeof text !== 'string') throw wrongType('The key', 'a hex or base64 string', text);
    const bytes = decodeKey(text.trim());
    if (!bytes) throw typeError('ERR_INVALID_KEY', `The key is not hex or base64. ${HOW_TO}`);
    return FilterKey.#consume(bytes);
  }

  static #consume(bytes: Buffer): FilterKey {
    try {
      return FilterKey.from(bytes);
    } finally {
      bytes.fill(0);
    }
  }

  /** A copy of the secret bytes, for your secret store. This is the only way to get them out. */
  exportSecret(): Buffer {
    return secretOf(self(this)).export();
  }

  /**
   * Lets go of the secret, which Node.js wipes once nothing else holds it. The handle can then
   * make or load no filter; those that are open go on working.
   */
  destroy(): void {
    secrets.set(self(this), undefined);
  }

  toString(): string {
    return `FilterKey(${self(this).id})`;
  }

  toJSON(): { id: string } {
    return { id: self(this).id };
  }

  /** @internal */
  [inspect.custom](): string {
    return `FilterKey(${this.id})`;
  }
}

function self(key: FilterKey): FilterKey {
  if (!secrets.has(key)) throw wrongThis('FilterKey');
  return key;
}

function secretOf(key: FilterKey): KeyObject {
  const secret = secrets.get(key);
  if (!secret) throw typeError('ERR_KEY_DESTROYED', `Key ${key.id} was destroyed. Load it again.`);
  return secret;
}

/** @internal */
export function requireKey(value: unknown): FilterKey {
  if (!secrets.has(value as object)) {
    throw typeError(
      'ERR_INVALID_KEY',
      `key must be a FilterKey, got ${describeType(value)}. ${HOW_TO}`,
    );
  }
  secretOf(value as FilterKey);
  return value as FilterKey;
}

/** @internal A second handle, which outlives `destroy()` on the first. */
export function retainKey(key: FilterKey): FilterKey {
  return FilterKey.from(secretOf(key));
}

/** @internal Lends `use` the 64 bytes of subkeys for a label and salt, and wipes them after. */
export function withMaterial<T>(
  key: FilterKey,
  label: string,
  salt: Uint8Array,
  use: (material: Buffer) => T,
): T {
  const material = createHmac('sha512', secretOf(key)).update(`${label}\0`).update(salt).digest();
  try {
    return use(material);
  } finally {
    material.fill(0);
  }
}

/** @internal The subkey that authenticates what is stored under a label and salt. */
export function deriveAuthKey(key: FilterKey, label: string, salt: Uint8Array): KeyObject {
  return withMaterial(key, label, salt, (material) => createSecretKey(material.subarray(32)));
}
