/** Something the operator can put right. Its message is one line that says how. */
export class CliError extends Error {}

export function lineError(line: number, problem: string): CliError {
  return new CliError(`line ${line} ${problem}`);
}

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
};

export function describeFailure(error: unknown): string {
  const { code = '', path, message } = error as NodeJS.ErrnoException;
  if (code in SYSTEM_ERRORS) return `${path ?? 'The file'} ${SYSTEM_ERRORS[code]}`;
  if (code.startsWith('Z_')) return `The gzip data is damaged (${message}). Fetch the file again.`;
  if (error instanceof CliError) return message;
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
