// How deletable filters last: at several loads, and as they are sized.
import { printTable, range, short, verdict } from '../support/report.mjs';
import { churn } from './churn.mjs';

const CHURN_LOADS = { 4: [0.88, 0.9, 0.92, 0.94, 0.95], 8: [0.94, 0.96, 0.97, 0.98] };
printTable(
  'Refusals in 2 million steps of churn, with 100,000 slots of 10 bits',
  [4, 8].flatMap((slots) =>
    CHURN_LOADS[slots].map((load) => {
      const refusals = [50, 100, 200, 500].map((maxKicks) => {
        const options = {
          buckets: 1e5 / slots,
          slots,
          tagBits: 10,
          maxKicks,
          trustedDeletes: true,
        };
        return [`${maxKicks} kicks`, churn(options, load * 1e5, 2e6).refused];
      });
      return { slots, load, ...Object.fromEntries(refusals) };
    }),
  ),
);

const CAPACITIES = [...range(1, 12), 20, 50, 100, 300, 1000, 3000, 1e4, 1e5, 1e6];
printTable(
  'Churn at capacity, for a million steps or 100 times the capacity',
  [
    { falsePositiveRate: 0.04, trustedDeletes: true },
    { falsePositiveRate: 1e-3, trustedDeletes: true, slots: 8 },
    { falsePositiveRate: 1e-6, maxOperations: 3e8 },
  ].map((options) => {
    const runs = CAPACITIES.map((capacity) =>
      churn({ ...options, capacity }, capacity, Math.max(1e6, 100 * capacity)),
    );
    const most = (name) => Math.max(...runs.map((run) => run[name]));
    return {
      options: JSON.stringify(options),
      refused: most('refused'),
      lost: most('lost'),
      'highest rate': short(most('rate')),
      'as predicted': verdict(
        most('refused') + most('lost') === 0 && most('rate') <= options.falsePositiveRate,
      ),
    };
  }),
);
