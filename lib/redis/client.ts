// Runs scripts through the caller's client, whichever library it is from.
import { createHash } from 'node:crypto';
import { RedisTimeoutError } from '../support/errors.js';
import { wrongType } from '../support/validate.js';

/** A client or cluster from ioredis, or a connected one from node-redis. */
export type RedisClient =
  { evalsha(...args: never[]): unknown } | { evalSha(...args: never[]): unknown };

type Evaluate = (bySha: boolean, script: string, key: string, args: string[]) => Promise<unknown>;
type Methods = Record<string, ((...args: unknown[]) => Promise<unknown>) | undefined>;

/** @internal */
export class Script {
  readonly sha: string;

  constructor(readonly source: string) {
    this.sha = createHash('sha1').update(source).digest('hex');
  }
}

/** Each library's own methods know how to route a key in a cluster, and apply its key prefix. */
function adapt(value: unknown): Evaluate {
  const client = Object(value) as Required<Methods>;
  const call = (name: string, ...args: unknown[]): Promise<unknown> =>
    Promise.resolve(client[name]?.(...args));
  if (typeof client.evalSha === 'function') {
    return (bySha, script, key, args) =>
      call(bySha ? 'evalSha' : 'eval', script, { keys: [key], arguments: args });
  }
  if (typeof client.evalsha === 'function') {
    return (bySha, script, key, args) => call(bySha ? 'evalsha' : 'eval', script, 1, key, ...args);
  }
  throw wrongType('client', 'an ioredis or node-redis client', value);
}

/**
 * A client fails all its pending commands with one error object. Each batch writes its `processed`
 * on its error, so each needs its own, or it would report another batch's progress.
 */
function copyOf(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const copy = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error));
  for (const name of Reflect.ownKeys(error)) {
    const { enumerable } = Object.getOwnPropertyDescriptor(error, name) as PropertyDescriptor;
    const value = Reflect.get(error, name);
    Object.defineProperty(copy, name, { value, enumerable, writable: true, configurable: true });
  }
  return copy;
}

/** @internal */
export class Connection {
  readonly #evaluate: Evaluate;
  readonly #timeoutMs: number;

  constructor(client: unknown, timeoutMs: number) {
    this.#evaluate = adapt(client);
    this.#timeoutMs = timeoutMs;
  }

  /** Both libraries queue commands while they reconnect, possibly for ever, hence the timeout. */
  run(script: Script, key: string, args: string[] = []): Promise<string> {
    return new Promise((resolve, reject) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        reject(
          new RedisTimeoutError(`Redis did not answer within timeoutMs (${this.#timeoutMs}).`),
        );
      }, this.#timeoutMs);
      this.#evaluate(true, script.sha, key, args)
        .catch((error) => {
          // A restart or a failover empties the script cache. EVAL runs the script and refills it.
          if (late || !`${error?.message}`.startsWith('NOSCRIPT')) throw error;
          return this.#evaluate(false, script.source, key, args);
        })
        .then(
          (reply) => resolve(`${reply}`),
          (error) => reject(copyOf(error)),
        )
        .finally(() => clearTimeout(timer));
    });
  }
}
