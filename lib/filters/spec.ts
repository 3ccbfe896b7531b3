// From a caller's options to everything that is fixed when a filter is made.
import { randomBytes } from 'node:crypto';
import { totalmem } from 'node:os';
import {
  type Family,
  type Intent,
  intentTarget,
  maxSetBitsFor,
  readFamily,
  readIntent,
  smallestTable,
} from '../bounds/sizing.js';
import { viewBytes } from '../bytes.js';
import type { Engine } from '../engine/engine.js';
import { selectEngine } from '../engine/select.js';
import { rangeError, typeError } from '../errors.js';
import { ITEM_OPTIONS, type ItemRules, readItemRules } from '../items/item.js';
import { type FilterKey, requireKey } from '../key.js';
import { type FilterParams, type Kind, PARAM_NAMES, paramsFrom } from '../params.js';
import { flag, type Options, optionalFunction, optionalInteger, refuse } from '../validate.js';
import type { BudgetCallback } from './options.js';

const SALT_BYTES = 16;

/** Public and plain, so that it can be saved, or sent to another thread as JSON. */
export interface Spec extends ItemRules, Partial<Intent> {
  readonly params: FilterParams;
  readonly maxSetBits?: number;
  readonly keyId: string;
  /** In hex. */
  readonly salt: string;
  readonly frozen: boolean;
}

export interface Runtime {
  readonly key: FilterKey;
  readonly engine: Engine;
  readonly maxBytes: number;
  readonly onBudgetExceeded?: BudgetCallback;
  /** How much of maxBytes the filter's other layers take. */
  readonly bytesInUse?: number;
  /** Be full at exactly the capacity, though the table has room for a few more. */
  readonly fullAtCapacity?: boolean;
}

export const RUNTIME_OPTIONS: readonly string[] = ['key', 'engine', 'maxBytes'];
export const LOAD_OPTIONS: readonly string[] = [...RUNTIME_OPTIONS, 'onBudgetExceeded'];
const INTENT_OPTIONS = ['capacity', 'falsePositiveRate', 'maxOperations'];

export function createOptions(kind: Kind): string[] {
  return [...INTENT_OPTIONS, ...PARAM_NAMES[kind], 'salt', ...ITEM_OPTIONS, ...LOAD_OPTIONS];
}

let usableMemory: number | undefined;

export function readRuntime(options: Options): Runtime {
  usableMemory ??= Math.min(totalmem(), process.constrainedMemory?.() || Infinity);
  return {
    key: requireKey(options.key),
    maxBytes: optionalInteger('maxBytes', options.maxBytes, 1) ?? usableMemory,
    onBudgetExceeded: optionalFunction('onBudgetExceeded', options.onBudgetExceeded),
    engine: selectEngine(options.engine),
  };
}

export function assertFits(bytes: number, maxBytes: number): void {
  if (bytes <= maxBytes) return;
  throw rangeError(
    'ERR_TABLE_TOO_LARGE',
    `The filter needs ${bytes} bytes, and maxBytes allows ${maxBytes} (by default, the memory ` +
      'this process may use). Lower the capacity, raise the rate, or raise maxBytes.',
  );
}

export function randomSalt(): string {
  return randomBytes(SALT_BYTES).toString('hex');
}

function readSalt(value: unknown): string {
  if (value === undefined) return randomSalt();
  const salt = viewBytes('salt', value);
  if (salt.length !== SALT_BYTES) {
    throw rangeError('ERR_OUT_OF_RANGE', `salt must be ${SALT_BYTES} bytes, got ${salt.length}.`);
  }
  return Buffer.from(salt).toString('hex');
}

/** The options that only sizing by raw parameters takes. */
function shapeOptions(kind: Kind): string[] {
  return PARAM_NAMES[kind].filter((name) => name !== 'slots');
}

export function hasRawParams(kind: Kind, options: Options): boolean {
  return shapeOptions(kind).some((name) => options[name] !== undefined);
}

type Sizing = Pick<Spec, 'params' | 'maxSetBits' | keyof Intent>;

export function sizingFor(family: Family, intent: Intent, maxItemBytes: number): Sizing {
  const params = smallestTable(family, intentTarget(intent, maxItemBytes));
  if (params.kind === 'cuckoo' || intent.maxOperations !== undefined) return { params, ...intent };
  return { params, ...intent, maxSetBits: maxSetBitsFor(params, intent.falsePositiveRate) };
}

function readSizing(kind: Kind, options: Options, maxItemBytes: number): Sizing {
  if (hasRawParams(kind, options)) {
    refuse(options, INTENT_OPTIONS, `with ${shapeOptions(kind).join(' or ')}. Size it one way`);
    return { params: paramsFrom(kind, options) };
  }
  if (options.capacity === undefined) {
    throw typeError(
      'ERR_INVALID_ARG_VALUE',
      `Give capacity and falsePositiveRate, or ${shapeOptions(kind).slice(0, 2).join(' and ')}.`,
    );
  }
  return sizingFor(readFamily(kind, options), readIntent(options), maxItemBytes);
}

export function readSpec(kind: Kind, options: Options, key: FilterKey): Spec {
  const rules = readItemRules(options);
  if (options.maxOperations === undefined) {
    refuse(options, ['onBudgetExceeded'], 'without maxOperations');
  }
  return {
    ...rules,
    ...readSizing(kind, options, rules.maxItemBytes),
    keyId: key.id,
    salt: readSalt(options.salt),
    frozen: flag('frozen', options.frozen),
  };
}
