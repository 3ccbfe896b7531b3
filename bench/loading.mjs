// What a cold start pays, beside node:crypto, which the package cannot do without.
// Given the path of another built checkout, it also compares the two.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { alternate, RESULTS, ROOT, reportTargets } from './support/measure.mjs';

// A file, since a script given with -e or on standard input starts with more already loaded.
const script = join(RESULTS, 'cold-start.cjs');
writeFileSync(
  script,
  `const start = process.hrtime.bigint();
   const kf = require(process.argv[2]);
   if (process.argv[3]) {
     kf.BloomFilter.create({ key: kf.FilterKey.generate(), capacity: 1e3, falsePositiveRate: 0.01 }).add('a');
   }
   const ms = Number(process.hrtime.bigint() - start) / 1e6;
   console.log(ms);`,
);

/** @type {(...args: string[]) => () => number} Milliseconds, in a new process. */
const cold =
  (...args) =>
  () =>
    Number(execFileSync(process.execPath, [script, ...args]));

const other = process.argv[2] && resolve(process.argv[2]);
const ms = await alternate(
  {
    floor: cold('node:crypto'),
    require: cold(ROOT),
    firstAdd: cold(ROOT, 'add'),
    ...(other && { otherRequire: cold(other), otherFirstAdd: cold(other, 'add') }),
  },
  21,
);
reportTargets('loading', [
  { what: 'require, ms', value: ms.require },
  { what: 'require and a first add, ms', value: ms.firstAdd },
  { what: 'require of node:crypto alone, ms', value: ms.floor },
  ...(other
    ? [
        { what: "require ÷ the other's", value: ms.require / ms.otherRequire },
        { what: "with a first add ÷ the other's", value: ms.firstAdd / ms.otherFirstAdd },
      ]
    : []),
]);
