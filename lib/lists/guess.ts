// What format the start of a file looks like. Any line can be a password, so each test asks that
// most lines agree.
import { DELIMITERS, judgeRow, shapeOf } from './formats/cells.js';
import { isAddress, isBoilerplate } from './formats/hosts.js';
import { JsonWalker } from './formats/json-walker.js';
import { TableStart } from './formats/layout.js';
import { type ListOptions, spell } from './options.js';

/** Enough to reach past the comments that lists start with. */
export const SAMPLE_BYTES = 64 * 1024;

export interface Guess {
  /** Ends "This looks like". */
  readonly what: string;
  /** What would read it, as far as can be told. */
  readonly options?: ListOptions;
  /** What to do, if those are not enough. */
  readonly advice?: string;
}

/** The names under which lists keep their items. */
const LIKELY_NAME =
  /(^|[._ ])(domains?|host(name)?s?|urls?|e-?mails?|(sha\d*|md5)?_?hash|sha\d+|md5|passwords?|ips?)$/i;
const MAX_SHOWN = 40;
/** A name that is safe to show, and to paste into a command. */
const SHOWABLE = new RegExp(`^[a-z_][\\w .-]{0,${MAX_SHOWN - 1}}$`, 'i');

function onlyOne<T>(...groups: T[][]): T | undefined {
  const group = groups.find((each) => each.length > 0);
  return group?.length === 1 ? group[0] : undefined;
}

function asJson(text: string, lines: readonly string[]): Guess | undefined {
  const isQuoted = lines.length > 1 && lines.every((line) => /^".*"$/.test(line));
  if (!/^\s*[[{]/.test(text) && !isQuoted) return undefined;
  // How often each path holds a string. The keys of a map of items occur once, and are not shown.
  const paths = new Map<string, number>();
  let [values, hasRecords] = [0, false];
  const walker = new JsonWalker({
    longestPath: MAX_SHOWN + 1,
    value(type, _, path, parent) {
      if (type === 'object') hasRecords = true;
      if (type === 'string' || type === 'number') values++;
      if (type === 'string') paths.set(path, (paths.get(path) ?? 0) + (parent?.isArray ? 2 : 1));
    },
  });
  try {
    walker.write(Buffer.from(text));
  } catch {
    // Damage further down leaves it JSON.
    if (values < 3) return undefined;
  }
  if (!hasRecords) return values > 0 ? { what: 'JSON', options: { format: 'json' } } : undefined;
  const fields = [...paths].map(([path, times]) => ({ field: path.slice(0, -1), times }));
  const showable = fields.filter(({ field }) => SHOWABLE.test(field));
  const best = onlyOne(
    showable.filter(
      ({ field, times }) => LIKELY_NAME.test(field) && (times > 1 || !field.includes('.')),
    ),
    showable.filter(({ times }) => times > 1),
  );
  const what = 'JSON records';
  return best
    ? { what, options: { field: best.field } }
    : { what, advice: "Name the items' field with `field`." };
}

function asTable(lines: readonly string[]): Guess | undefined {
  const numbered = lines.slice(0, 1000).map((text, i) => ({ line: i + 1, text }));
  const start = new TableStart(numbered, DELIMITERS);
  const { delimiter, width, share } = start.shape();
  const row = start.firstFullRow(delimiter, width);
  const below = row ? start.below(row) : [];
  if (width < 2 || share < 0.6 || !row || below.length === 0) return undefined;
  // The first rows of a sorted list of passwords can agree by chance.
  const rest = lines.filter((line) => !line.startsWith('#'));
  if (rest.filter((line) => line.includes(delimiter)).length < 0.6 * rest.length) return undefined;

  const what = delimiter === '\t' ? 'TSV' : 'CSV';
  const verdict = judgeRow(row.cells, below);
  const [commented] = start.commentedHeaders().filter((each) => each.delimiter === delimiter);
  const names =
    verdict === 'header' ? row.cells : (commented?.cells ?? (verdict === 'data' ? [] : row.cells));
  const indexes = [...row.cells.keys()];
  const shaped = indexes.filter((i) => /dotted|digest/.test(shapeOf(below[0][i] ?? '')));
  const index = onlyOne(
    indexes.filter((i) => LIKELY_NAME.test(names[i] ?? '')),
    shaped,
  );
  if (index === undefined)
    return { what, advice: "Give the items' column, by name or number, as `column`." };
  if (names.length === 0)
    return { what: `${what} with no header`, options: { header: false, column: index + 1 } };
  const isShowable = SHOWABLE.test(names[index]) && shapeOf(names[index]) === 'word';
  return { what, options: { column: isShowable ? names[index] : index + 1 } };
}

const PWNED = /^([0-9a-f]{27}|[0-9a-f]{32}|[0-9a-f]{35}|[0-9a-f]{40}):[\d, ]+$/i;
const ADBLOCK = /^(@@)?\|\|[\w*-]+\.|^[\w.,~*-]+\.[\w*]+#[@?$%]*#\S/;
const DOMAIN = /^(\*?\.)?([^\s.@/:#,;|"']+\.)+(\p{L}{2,}|xn--[\w-]+)\.?$|^\d+(\.\d+){3}$/u;

function asHosts(lines: readonly string[]): Guess | undefined {
  const entries = lines
    .map((line) => line.split('#', 1)[0].trim().split(/\s+/))
    .filter(([first]) => first);
  const isName = (name: string): boolean => DOMAIN.test(name) || isBoilerplate(name);
  const addressed = entries.filter(
    ([first, ...names]) => names.length > 0 && isAddress(first) && names.every(isName),
  );
  const bare = entries.filter((words) => words.length === 1 && DOMAIN.test(words[0]));
  if (entries.length === 0 || addressed.length + bare.length < 0.75 * entries.length)
    return undefined;
  const options: ListOptions = { format: 'hosts' };
  if (addressed.length > 0) return { what: 'a hosts file', options };
  const needsMore = lines.some((line) => /(^|\s)#|^\*?\./.test(line));
  return needsMore ? { what: 'a list of domains with comments or wildcards', options } : undefined;
}

function asAdblock(lines: readonly string[]): Guess | undefined {
  const rules = lines.filter((line) => !/^(!|# )/.test(line));
  const isDeclared =
    /^(\[(adblock|ublock|adguard)|! *(title|homepage|expires|checksum|version):)/i.test(lines[0]);
  const matching = rules.filter((line) => ADBLOCK.test(line)).length;
  const isAdblock = isDeclared || (matching > 0 && matching >= 0.25 * rules.length);
  return isAdblock ? { what: 'an adblock list', options: { format: 'adblock' } } : undefined;
}

/** `sample` is the start of a file in UTF-8. Nothing, if it looks like plain lines. */
export function guessFormat(sample: Buffer, file: string): Guess | undefined {
  const isCut = sample.length >= SAMPLE_BYTES;
  const text = sample.toString('utf8', 0, SAMPLE_BYTES).replace(/^\ufeff/, '');
  const all = text.split(/\r\n|\r|\n/);
  if (isCut && all.length > 1) all.pop();
  const lines = all.map((line) => line.trim()).filter(Boolean);
  if (lines.length === 0) return undefined;
  if (/^<(!doctype html|html|\?xml)[\s>]/i.test(lines[0])) {
    return { what: 'a web page, not a list', advice: 'Check the address that it came from.' };
  }
  if (lines.filter((line) => PWNED.test(line)).length > lines.length / 2) {
    return { what: 'Pwned Passwords', options: { format: 'pwned' } };
  }
  const json = asJson(text, lines);
  if (!json && /\.(jsonl?|ndjson)(\.gz)?$/i.test(file)) {
    return { what: 'JSON, by its name', options: { format: 'json' } };
  }
  return json ?? asAdblock(lines) ?? asHosts(lines) ?? asTable(lines);
}

export function describeGuess({ what, options, advice }: Guess): string {
  return `This looks like ${what}. ${advice ?? `To read it so, pass ${spell(options ?? {})}.`}`;
}
