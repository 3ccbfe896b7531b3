// Runs the code in docs/recipes.md as it stands there, on made-up downloads.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { BIN } from '../support/cli.mjs';
import { root, SECRET } from '../support/library.mjs';
import { folderOf } from '../support/lists.mjs';

const SECTIONS = fs.readFileSync(join(root, 'docs/recipes.md'), 'utf8').split(/^## /m).slice(1);

function range(password, count) {
  const hash = createHash('sha1').update(password).digest('hex').toUpperCase();
  return [`pwned/${hash.slice(0, 5)}.txt`, `${'0'.repeat(35)}:0\r\n${hash.slice(5)}:${count}`];
}

const DOWNLOADS = {
  'hosts.txt': '# made up\n127.0.0.1 localhost\n0.0.0.0 ads.example xn--bcher-kva.example\n',
  'rules.txt.gz': gzipSync('[Adblock Plus 2.0]\n||tracker.example^\n@@||shop.example^\n'),
  'disposable.json': '["throwaway.example"]',
  ...Object.fromEntries([range('password1', 3e6), range('hunter2', 60), range('seen once', 1)]),
};

it.runIf(process.platform !== 'win32').each(SECTIONS.map((text) => [text.split('\n', 1)[0], text]))(
  '%s',
  (_, text) => {
    const cwd = folderOf({
      ...DOWNLOADS,
      'bin/keyed-filters': `#!/bin/sh\nexec node '${BIN}' "$@"\n`,
    });
    fs.chmodSync(join(cwd, 'bin/keyed-filters'), 0o755);
    fs.mkdirSync(join(cwd, 'node_modules'));
    fs.symlinkSync(root, join(cwd, 'node_modules/keyed-filters'));
    const PATH = [join(cwd, 'bin'), dirname(process.execPath), process.env.PATH].join(delimiter);
    const env = { ...process.env, PATH, KEYED_FILTERS_KEY: SECRET.toString('hex') };
    const run = (command, ...args) =>
      execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' });

    const promised = [];
    const printed = [];
    for (const [, language, code] of text.matchAll(/```(sh|js)\n(.*?)```/gs)) {
      if (language === 'sh') {
        run('sh', '-ec', code);
      } else {
        promised.push(...[...code.matchAll(/console\.log.*\/\/ (\w+)/g)].map(([, word]) => word));
        printed.push(...run('node', '--input-type=module', '-e', code).trim().split('\n'));
      }
    }
    expect(promised).toEqual(expect.arrayContaining(['true', 'false']));
    expect(printed).toEqual(promised);
  },
);
