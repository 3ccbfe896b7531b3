// Sends scripts through the caller's client, whichever library it is from.
import { typeError } from '../support/errors.js';
import { wrongType } from '../support/validate.js';

/** A client or cluster from ioredis, or a connected one from node-redis. */
export type RedisClient =
  { evalsha(...args: never[]): unknown } | { evalSha(...args: never[]): unknown };

/** @internal */
export type Command = 'EVAL' | 'EVALSHA' | 'EVAL_RO' | 'EVALSHA_RO';
/** @internal */
export type Argument = string | Buffer;
/** @internal */
export type Send = (
  command: Command,
  script: string,
  key: string,
  args: readonly Argument[],
) => Promise<unknown>;

type Members = Record<string, unknown>;

/** @internal */
export function unusableClient(what: string): TypeError {
  return typeError(
    'ERR_INVALID_ARG_TYPE',
    `client must be an ioredis or node-redis client or cluster, got ${what}.`,
  );
}

const has = (client: Members, method: string): boolean => typeof client[method] === 'function';

/** These have a method of the right name that does something else. Calling it could do harm. */
function lookalike(client: Members): string | undefined {
  if (client.isPipeline === true || has(client, 'execAsPipeline')) {
    return 'a pipeline or transaction. Pass the client that it was made from';
  }
  if ((client.options as Members | undefined)?.legacyMode === true) {
    return 'node-redis in legacy mode. Make a client without legacyMode';
  }
  if (client.constructor?.name === 'RedisLegacyClient') {
    return 'node-redis in legacy mode. Pass the client that legacy() was called on';
  }
  if (has(client, 'addTelemetry')) {
    return "Upstash's HTTP client. Connect to the same database with ioredis or node-redis";
  }
  return undefined;
}

/**
 * Before 5.11, an ioredis cluster picks a command's automatic pipeline by its first argument, which
 * for a script is not the key. Our scripts are batches already, so they go around those pipelines.
 */
function withoutAutoPipelining(client: Members): Members {
  const options = client.options as Members | undefined;
  if (client.isCluster !== true || !options?.enableAutoPipelining) return client;
  return Object.create(client, {
    options: { value: { ...options, enableAutoPipelining: false } },
    sendCommand: { value: (client.sendCommand as () => unknown).bind(client) },
  });
}

const NODE_REDIS = { EVAL: 'eval', EVALSHA: 'evalSha', EVAL_RO: 'evalRo', EVALSHA_RO: 'evalShaRo' };

/** @internal Each library's own methods know how to route a key in a cluster, and apply its key prefix. */
export function adapt(value: unknown): Send {
  const client = withoutAutoPipelining(Object(value));
  const what = lookalike(client);
  if (what) throw unusableClient(what);
  // Async, so that a client that throws at once rejects like any other.
  const call = async (method: string, ...args: unknown[]): Promise<unknown> => {
    if (!has(client, method)) throw unusableClient(`one with no ${method} method`);
    const reply = (client[method] as (...all: unknown[]) => PromiseLike<unknown>)(...args);
    if (typeof reply?.then !== 'function')
      throw unusableClient(`one whose ${method} returns no promise`);
    return reply;
  };
  // The cluster of node-redis 4 sends its own EVAL commands to any node. It has no key prefix.
  if (has(client, 'getSlotMaster') && !has(client, 'withTypeMapping')) {
    return (command, script, key, args) =>
      call('sendCommand', key, false, [command, script, '1', key, ...args]);
  }
  if (has(client, 'evalSha')) {
    return (command, script, key, args) =>
      call(NODE_REDIS[command], script, { keys: [key], arguments: args });
  }
  if (has(client, 'evalsha')) {
    return (command, script, key, args) => call(command.toLowerCase(), script, 1, key, ...args);
  }
  throw wrongType('client', 'an ioredis or node-redis client', value);
}
