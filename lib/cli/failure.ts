import { ListError } from '../lists/error.js';
/** Something the operator can put right. Its message is one line that says how. */
export class CliError extends Error {}

const SYSTEM_ERRORS: Record<string, string> = {
  ENOENT: 'does not exist. Check the path.',
  ENOTDIR: 'is not inside a folder. Check the path.',
  EACCES: 'is not accessible. Check its permissions.',
  EISDIR: 'is a folder. Name a file.',
  ENOSPC: 'could not be written: the disk is full. Free some space.',
};

/** The library names its options; an operator knows them as flags. */
const FLAGS: Record<string, string> = {
  falsePositiveRate: '--rate',
  maxOperations: '--max-operations',
  maxItemBytes: '--max-item-bytes',
  maxAdds: '--max-adds',
  trustedDeletes: '--trusted-deletes',
  maxBuildBytes: '--max-build-bytes',
  tempDir: '--temp-dir',
};

function flagFor(option: string): string {
  const [name, value] = option.split(': ');
  const flag = `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
  if (name === 'hasDomain') return 'query --subdomains';
  if (name === 'hasAddress') return 'query --ranges';
  if (name === 'normalize') return `--${value.slice(2, -2)}`;
  if (value === undefined || value === 'true') return flag;
  return value === 'false' ? `--no-${name}` : `${flag} ${value.replace(/^'([\w.-]+)'$/, '$1')}`;
}

/** Messages about lists have the library's options between backticks: "`header: false, column: 2`". */
export function withFlags(message: string): string {
  return message.replace(/`(\w+(?:: [^`]+)?)`/g, (_, options: string) =>
    options.split(', ').map(flagFor).join(' '),
  );
}

export function describeFailure(error: unknown): string {
  const { code = '', path, message } = error as NodeJS.ErrnoException;
  if (code in SYSTEM_ERRORS) return `${path ?? 'The file'} ${SYSTEM_ERRORS[code]}`;
  if (error instanceof CliError) return message;
  if (error instanceof ListError || message?.includes('`')) return withFlags(message);
  return `${message}`.replace(/\w+/g, (word) => (Object.hasOwn(FLAGS, word) ? FLAGS[word] : word));
}

/** Node leaves the path out of errors from reading. */
export async function naming<T>(path: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    (error as NodeJS.ErrnoException).path ??= path;
    throw error;
  }
}
