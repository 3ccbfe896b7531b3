// One table for several threads.
import { randomBytes } from 'node:crypto';
import { selectEngine } from '../engine/select.js';
import { typeError } from '../errors.js';
import type { Kind } from '../params.js';
import { wrongKind } from '../storage/header.js';
import { type Options, optionalFunction } from '../validate.js';
import { Part } from './part.js';
import type { Spec } from './spec.js';

/**
 * Names a shared filter within this process, and crosses `postMessage` and `workerData`.
 * It holds no key, but whoever has it can query and add.
 */
export interface SharedHandle {
  readonly kind: Kind;
  readonly token: string;
}

/** Shared parts are held until closed, or a collection could make a handle stale on its way. */
const tokens = new Map<Part, string>();

/** @internal */
export function share(part: Part): SharedHandle {
  const { table, spec } = part;
  if (!table.share) {
    throw typeError(
      'ERR_ENGINE_UNAVAILABLE',
      'share() needs the native engine. On the js engine, send each thread a serialize() copy.',
    );
  }
  let token = tokens.get(part);
  if (token === undefined) {
    token = randomBytes(16).toString('hex');
    table.share(token, JSON.stringify(spec));
    tokens.set(part, token);
    part.onClose = () => tokens.delete(part);
  }
  return { kind: spec.params.kind, token };
}

/** @internal */
export function attach(kind: Kind, handle: unknown, options: Options): Part {
  const callback = optionalFunction<Part['onBudgetExceeded']>(
    'onBudgetExceeded',
    options.onBudgetExceeded,
  );
  const token = (handle as SharedHandle | undefined)?.token;
  const engine = selectEngine('native');
  const found =
    typeof token === 'string' && token.length === 32 ? engine.attach?.(token) : undefined;
  if (!found) {
    throw typeError(
      'ERR_INVALID_HANDLE',
      'This is not the handle of a live filter in this process. Pass what share() returned, and ' +
        'keep the filter open until the other thread has attached.',
    );
  }
  const spec: Spec = JSON.parse(found.description);
  if (spec.params.kind !== kind) {
    found.table.close();
    throw wrongKind(spec.params.kind, kind);
  }
  return new Part(spec, engine, found.table, callback);
}
