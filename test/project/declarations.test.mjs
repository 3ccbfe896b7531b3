// Pins what each entry point declares, so that any change to the public API shows in review.
// After an intended change: npm test -- declarations --update
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, it } from 'vitest';
import { require, root } from '../support/library.mjs';
import { temporaryFolder } from '../support/process.mjs';

const ENTRIES = Object.entries(require('./package.json').exports)
  .filter(([, target]) => target.require)
  .map(([path, target]) => [path.slice(2) || 'index', target.require]);

const files = ENTRIES.map(([, target]) => join(root, target.types));
let compilerState;

function reportOn(declarations) {
  const folder = temporaryFolder();
  const mainEntryPointFilePath = join(root, declarations);
  const compilerOptions = { lib: ['es2023', 'esnext.disposable'], types: ['node'], strict: true };
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files } },
      apiReport: {
        enabled: true,
        reportFileName: 'report',
        reportFolder: folder,
        reportTempFolder: folder,
        includeForgottenExports: true,
      },
    },
  });
  const errors = [];
  const messageCallback = (message) => {
    if (message.category === 'Compiler') errors.push(message.formatMessageWithLocation(root));
    message.handled = true;
  };
  compilerState ??= CompilerState.create(config, { additionalEntryPoints: files });
  Extractor.invoke(config, { localBuild: true, messageCallback, compilerState });
  expect(errors).toEqual([]);
  const [, code] = /```ts\n(.*)```/s.exec(readFileSync(join(folder, 'report.api.md'), 'utf8'));
  // A member, or an export, that an editor would show without a comment.
  const bare = /(?:^ +\/\/ \(undocumented\)\n|\(undocumented\)\n(?=export )).*/gm;
  expect(code.match(bare) ?? []).toEqual([]);
  return `${code.replace(/^ *\/\/.*\n/gm, '').trim()}\n`;
}

it.each(ENTRIES)('%s declares and exports what was reviewed', async (name, target) => {
  const values = Object.keys(require(target.default)).sort();
  const report = `${reportOn(target.types)}\nAt run time:\n${values.join('\n')}\n`;
  await expect(report).toMatchFileSnapshot(`../fixtures/api/${name}.txt`);
});
