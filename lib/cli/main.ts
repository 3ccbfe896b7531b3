#!/usr/bin/env node
import { CommanderError } from 'commander';
import { describeFailure } from './failure.js';
import { createProgram } from './program.js';
import { handleSignals } from './target.js';

function describe(error: unknown): string {
  if (!(error instanceof CommanderError)) return describeFailure(error);
  if (/unknown option '--key(=|')/.test(error.message)) {
    return 'A key is never an argument, where others could see it. Use --key-file or KEYED_FILTERS_KEY.';
  }
  const message = error.message.replace(/^error: /, '');
  return error.code === 'commander.invalidArgument'
    ? message
    : `${message.replace(/\.$/, '')}. See --help.`;
}

function fail(error: unknown): void {
  // Help and the version have been printed already.
  const isPrinted = error instanceof CommanderError && /help|version/.test(error.code);
  if (isPrinted) process.exit(error.exitCode === 0 ? 0 : 2);
  const line = `keyed-filters: ${describe(error).replace(/\s*\n\s*/g, ' ')}\n`;
  // Exits outright once output is flushed, since a pipe that is still open would keep it waiting.
  process.stdout.write('', () => process.stderr.write(line, () => process.exit(2)));
}

process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // The reader has all it wants, as with `| head`.
  if (error.code === 'EPIPE') process.exit(0);
  process.stderr.write(`keyed-filters: ${describeFailure(error)}\n`, () => process.exit(2));
});
handleSignals();
createProgram(require('../../package.json').version).parseAsync().catch(fail);
