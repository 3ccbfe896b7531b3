// Builds the binaries that `npm pack` ships: all of them, or the targets given as arguments.
// A target whose compiler is missing is skipped, which --no-skip makes an error.
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { compile } from './prebuild/compile.mjs';
import { findCompiler } from './prebuild/compilers.mjs';
import { PREBUILDS, record } from './prebuild/manifest.mjs';
import { buildOwn, OWN_TARGET, ownCompiler } from './prebuild/own.mjs';
import { TARGETS } from './prebuild/targets.mjs';

const { values, positionals } = parseArgs({
  options: { 'no-skip': { type: 'boolean' } },
  allowPositionals: true,
});

/** @type {(asked: string) => import('./prebuild/targets.mjs').Target} `x64` is `linux-x64`. */
function targetNamed(asked) {
  const target = TARGETS.find(({ name }) => name === asked || name === `linux-${asked}`);
  if (target) return target;
  console.error(
    `No target is named ${asked}. Choose from ${TARGETS.map(({ name }) => name).join(', ')}.`,
  );
  process.exit(2);
}

for (const target of positionals.length > 0 ? positionals.map(targetNamed) : TARGETS) {
  const isOwn = target.name === OWN_TARGET;
  const compiler = isOwn ? ownCompiler() : findCompiler(target.compiler);
  if (!compiler) {
    const source = target.debian ? ` Debian has it in ${target.debian}.` : '';
    console.error(
      `Skipped ${target.name}: ${isOwn ? 'a C++ compiler' : target.compiler} was not found.${source}`,
    );
    if (values['no-skip']) process.exitCode = 1;
    continue;
  }
  console.error(`Compiling ${target.name} with ${compiler.version}`);
  const output = join(PREBUILDS, target.file);
  if (isOwn) {
    record(target.file, await buildOwn(target, compiler.version, output));
  } else {
    await compile(target, compiler, output);
    record(target.file, compiler.version);
  }
}
