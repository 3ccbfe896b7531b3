// Unbound's configuration: local zones that it does not resolve, and names that it sends nowhere.
import { type Guess, mostly, type Sample } from '../format.js';
import { isSink } from './names.js';
import { type Parsed, ruleFormat } from './rules.js';

const BLOCKS =
  '(?:always_(?:refuse|nxdomain|nodata|null|deny)|(?:inform_)?(?:deny|redirect)|refuse|static)';
const BLOCKING = new RegExp(`^${BLOCKS}$`);
const ALLOWING = /^((always_|type)?transparent|inform|nodefault|noview)$/;
const template = new RegExp(
  `^([ \\t]*local-(?:zone|data): ?")([\\w.-]*\\w)((?<=zone.*)\\.?" ${BLOCKS}|(?<=data.*)\\.?(?: \\d+)?(?: IN)? (?:A 0\\.0\\.0\\.0|A 127\\.0\\.0\\.1|AAAA ::1?)")$`,
);

function parse(text: string): Parsed {
  const line = text
    .replace(/(^|\s)#.*/, '')
    .trim()
    .replace(/^server:\s*/, '');
  if (line === '') return undefined;
  const [, option, value] = /^([a-z][a-z\d-]*):(.*)$/.exec(line) ?? [];
  if (option === undefined) return 'invalid';
  if (option.startsWith('include')) return 'include';
  if (option !== 'local-zone' && option !== 'local-data') return 'settings';
  const [name, ...rest] = value.replace(/["']/g, ' ').trim().split(/\s+/);
  const names = [name.replace(/(.)\.$/, '$1')];
  const last = rest.at(-1);
  if (last === undefined) return 'invalid';
  if (option === 'local-data')
    return /^(A|AAAA)$/i.test(rest.at(-2) ?? '') && isSink(last) ? { names } : 'narrower';
  if (BLOCKING.test(last) || ALLOWING.test(last)) return { names, allows: ALLOWING.test(last) };
  return last.startsWith('block_a') ? 'narrower' : 'invalid';
}

function guess({ lines }: Sample): Guess | undefined {
  const isUnbound = mostly(
    lines.filter((line) => !/^#|^server:$/.test(line)),
    0.5,
    (line) => /^(server:\s*)?local-(zone|data):/.test(line),
  );
  return isUnbound ? { what: 'an unbound list', options: { format: 'unbound' } } : undefined;
}

export const unbound = ruleFormat(
  'a line of an unbound configuration',
  () => ({ parse, template }),
  guess,
);
