// The slowest `plan` over a grid of sizes, counting the first call, before anything is compiled.
import { plan } from 'keyed-filters/bounds';
import { reportTargets, time } from './support/measure.mjs';

let slowest = 0;
for (const kind of ['bloom', 'cuckoo']) {
  for (const size of [2 ** 35, 2 ** 30, 2 ** 20, 2 ** 8, 1]) {
    for (const falsePositiveRate of [2 ** -20, 2 ** -60, 0.5]) {
      const budgets = [
        { initial: 1, operations: size, prfAdvantage: 2 ** -256 },
        { initial: size, operations: 2 ** 30, prfAdvantage: 2 ** -256 },
        { capacity: size, maxOperations: 2 ** 30 },
        { capacity: size },
      ];
      for (const budget of budgets) {
        const ms = await time(() => {
          try {
            plan({ kind, falsePositiveRate, ...budget });
          } catch (error) {
            if (error.code !== 'ERR_UNREACHABLE_TARGET') throw error;
          }
        });
        slowest = Math.max(slowest, ms);
      }
    }
  }
}
reportTargets('plan', [{ what: 'slowest plan, ms', value: slowest, atMost: 50 }]);
