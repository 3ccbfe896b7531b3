// A key is used for one thing only, HMAC-SHA-512, so that a hardware module can hold it.
import { createHash, createHmac, type KeyObject } from 'node:crypto';
import { types } from 'node:util';
import { viewBytes } from '../support/bytes.js';
import { rangeError, typeError } from '../support/errors.js';
import { describeType } from '../support/validate.js';

const TAG_BYTES = 64;

export interface Signer {
  /** A buffer of its own, which the caller wipes. */
  sign(message: Buffer): Buffer;
  /** Absent if the key is held elsewhere. */
  readonly secret?: KeyObject;
}

export function localSigner(secret: KeyObject): Signer {
  return { secret, sign: (message) => createHmac('sha512', secret).update(message).digest() };
}

function checkTag(tag: unknown): Uint8Array {
  if (!types.isUint8Array(tag)) {
    const isPromise = types.isPromise(tag);
    if (isPromise) tag.catch(() => undefined); // the error below says more than its own would
    throw typeError(
      'ERR_INVALID_KEY',
      isPromise
        ? 'The signer must be synchronous. With a cloud KMS, unwrap a key at start and use FilterKey.from().'
        : `The signer must return a Uint8Array or Buffer, got ${describeType(tag)}.`,
    );
  }
  const bytes = viewBytes("The signer's result", tag);
  if (bytes.length !== TAG_BYTES) {
    throw rangeError(
      'ERR_INVALID_KEY',
      `The signer must return the ${TAG_BYTES} bytes of HMAC-SHA-512, got ${bytes.length}.`,
    );
  }
  // A failed call that leaves its buffer blank would otherwise give subkeys that anyone knows.
  for (let at = 0; at < TAG_BYTES; at += 16) {
    if (bytes.subarray(at, at + 16).reduce((all, byte) => all | byte) === 0) {
      throw rangeError('ERR_INVALID_KEY', 'The signer returned zeros in place of an HMAC-SHA-512.');
    }
  }
  return bytes;
}

/** Hashes of the latest results' quarters, oldest first, each with the message that it answered. */
const answered = new Map<string, string>();
const KEPT_QUARTERS = 1024;

/**
 * A failed call may leave an earlier result in its buffer, whole or in part. Filters with different
 * salts would then share subkeys. All signers share the record, since they may share a buffer.
 */
function assertFresh(message: string, tag: Uint8Array): void {
  for (let at = 0; at < TAG_BYTES; at += 16) {
    const quarter = createHash('sha256')
      .update(tag.subarray(at, at + 16))
      .digest('base64');
    if ((answered.get(quarter) ?? message) !== message) {
      throw rangeError(
        'ERR_INVALID_KEY',
        'The signer returned the same bytes for two different messages. Check that it throws when ' +
          'the hardware module fails, and does not return an earlier result.',
      );
    }
    answered.delete(quarter);
    answered.set(quarter, message);
    if (answered.size > KEPT_QUARTERS) answered.delete(answered.keys().next().value as string);
  }
}

export function externalSigner(sign: (message: Buffer) => unknown): Signer {
  let isSigning = false;
  return {
    sign(message) {
      // It may be running in the middle of a turn, which must not start another.
      if (isSigning) throw typeError('ERR_INVALID_KEY', 'A signer must not use its own key.');
      isSigning = true;
      try {
        const asked = message.toString('latin1'); // the signer may reuse the buffer
        const tag = checkTag(sign(message));
        assertFresh(asked, tag);
        const copy = Buffer.alloc(TAG_BYTES);
        copy.set(tag);
        return copy;
      } finally {
        isSigning = false;
      }
    },
  };
}
