// What a filter that is never shared or saved pays for both being possible. It is timed against a
// copy of the package in which the two checks are compiled out.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LIBRARIES } from './speed/contenders.mjs';
import { packedItems, stringsOf } from './support/items.mjs';
import { RESULTS, ROOT, reportTargets, summarize, time } from './support/measure.mjs';

const CHECKS = {
  'native/core/filter.h': /(bool IsConcurrent\(\) const) \{.*?\}/,
  'native/filters/image.h': /(bool watched\(\) const) \{.*?\}/,
};

const stripped = join(RESULTS, 'without-checks');

function buildWithoutChecks() {
  rmSync(stripped, { recursive: true, force: true });
  for (const name of ['dist', 'native', 'binding.gyp', 'package.json']) {
    cpSync(join(ROOT, name), join(stripped, name), { recursive: true });
  }
  for (const [file, check] of Object.entries(CHECKS)) {
    const source = readFileSync(join(stripped, file), 'utf8');
    if (!check.test(source)) throw new Error(`${file} no longer has ${check}`);
    writeFileSync(join(stripped, file), source.replace(check, '$1 { return false; }'));
  }
  const nodeGyp = join(ROOT, 'node_modules/node-gyp/bin/node-gyp.js');
  execFileSync(
    process.execPath,
    [nodeGyp, 'rebuild', '--jobs', 'max', `--nodedir=${join(process.execPath, '../..')}`],
    {
      cwd: stripped,
      stdio: 'pipe',
    },
  );
}

/** @param {number} first Which copy is loaded first. @returns {Promise<Record<string, number>>} */
async function measure(first) {
  const packed = packedItems('36-character ids', 1e5, 0);
  const medians = {};
  for (const [path, items] of Object.entries({ single: stringsOf(packed), packed })) {
    const makers = [];
    for (const which of [first, 1 - first]) {
      makers[which] = await LIBRARIES.ours({ kind: 'bloom', path, root: [ROOT, stripped][which] });
    }
    const ratios = { add: [], has: [] };
    // Many short pairs, in both orders: the difference is far smaller than the machine's drift.
    for (let round = first; round < first + 40; round++) {
      const ms = [];
      for (const which of round % 2 ? [0, 1] : [1, 0]) {
        const filter = makers[which]({ capacity: 1e5, falsePositiveRate: 0.01 });
        ms[which] = {
          add: await time(() => filter.add(items)),
          has: await time(() => filter.has(items)),
        };
      }
      for (const verb of ['add', 'has']) ratios[verb].push(ms[0][verb] / ms[1][verb]);
    }
    for (const verb of ['add', 'has']) medians[`${path} ${verb}`] = summarize(ratios[verb]).median;
  }
  return medians;
}

if (process.argv[2]) {
  console.log(JSON.stringify(await measure(Number(process.argv[2]))));
} else {
  buildWithoutChecks();
  // Within one process, even two identical copies can differ by several percent.
  const runs = Array.from({ length: 12 }, (_, run) =>
    JSON.parse(
      execFileSync(process.execPath, [fileURLToPath(import.meta.url), `${run % 2}`], {
        encoding: 'utf8',
      }),
    ),
  );
  rmSync(stripped, { recursive: true });
  reportTargets(
    'unshared',
    Object.keys(runs[0]).map((call) => ({
      what: `time ÷ time without the checks, ${call}`,
      value: summarize(runs.map((run) => run[call])).median,
      atMost: 1.05,
    })),
  );
}
