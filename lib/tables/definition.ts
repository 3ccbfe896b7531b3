// From a caller's options to everything that is fixed when a filter is made.
import { randomBytes } from 'node:crypto';
import { readGoalFor, type Sizing, sizingFor, tableSearch } from '../bounds/sizing.js';
import { ITEM_OPTIONS, type ItemRules, readItemRules } from '../items/item.js';
import type { FilterKey } from '../keys/key.js';
import { type Kind, TABLE_KINDS } from '../kinds/index.js';
import { readName } from '../storage/name.js';
import { viewBytes } from '../support/bytes.js';
import { rangeError, typeError } from '../support/errors.js';
import { flag, type Options, refuse } from '../support/validate.js';
import { LOAD_OPTIONS } from './settings.js';

const SALT_BYTES = 16;

/** All that does not depend on the table's size. */
export interface Identity extends ItemRules {
  readonly name?: string;
  readonly keyId: string;
  /** In hex. */
  readonly salt: string;
}

/** Public and plain, so that it can be saved, or sent to another thread as JSON. */
export interface TableDefinition extends Identity, Sizing {
  readonly frozen: boolean;
}

const GOAL_OPTIONS = ['capacity', 'falsePositiveRate', 'maxOperations'];

export function createOptions(kind: Kind): string[] {
  return [
    ...GOAL_OPTIONS,
    ...TABLE_KINDS[kind].paramNames,
    ...TABLE_KINDS[kind].ownOptions,
    'salt',
    ...ITEM_OPTIONS,
    ...LOAD_OPTIONS,
  ];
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

export function hasRawParams(kind: Kind, options: Options): boolean {
  return TABLE_KINDS[kind].rawNames.some((name) => options[name] !== undefined);
}

function readSizing(kind: Kind, options: Options, maxItemBytes: number): Sizing {
  const { rawNames, readParams, checkOptions } = TABLE_KINDS[kind];
  checkOptions?.(options);
  if (hasRawParams(kind, options)) {
    refuse(options, [...GOAL_OPTIONS, 'maxAdds'], `with ${rawNames.join(' or ')}. Size it one way`);
    return { params: readParams(options) };
  }
  if (options.capacity === undefined) {
    throw typeError(
      'ERR_INVALID_ARG_VALUE',
      `Give capacity and falsePositiveRate, or ${rawNames.slice(0, 2).join(' and ')}.`,
    );
  }
  return sizingFor(tableSearch(kind, options), readGoalFor(kind, options), maxItemBytes);
}

export function readIdentity(options: Options, key: FilterKey): Identity {
  const rules = readItemRules(options);
  if (options.maxOperations === undefined) {
    refuse(options, ['onBudgetExceeded'], 'without maxOperations');
  }
  return { ...rules, name: readName(options.name), keyId: key.id, salt: readSalt(options.salt) };
}

export function readDefinition(kind: Kind, options: Options, key: FilterKey): TableDefinition {
  const identity = readIdentity(options, key);
  const sizing = readSizing(kind, options, identity.maxItemBytes);
  return { ...identity, ...sizing, frozen: flag('frozen', options.frozen) };
}

/** The options that would make this definition, as far as `given` could. Sizing itself may improve between releases. */
export function optionsBehind(definition: TableDefinition, given: Options): Options {
  const { capacity, falsePositiveRate, maxOperations, maxAdds, maxItemBytes, normalize, frozen } =
    definition;
  const { kind, ...shape } = definition.params;
  const isChosen = ([name]: [string, unknown]): boolean =>
    hasRawParams(kind, given) || !TABLE_KINDS[kind].rawNames.includes(name);
  return {
    capacity,
    falsePositiveRate,
    maxOperations,
    maxAdds,
    ...Object.fromEntries(Object.entries(shape).filter(isChosen)),
    maxItemBytes,
    normalize,
    frozen,
    salt: given.salt === undefined ? undefined : definition.salt,
  };
}
