// Experiment 1: guarantee against size, for the paper's three budgets and its ε.
import { bounds } from 'keyed-filters';

const BUDGETS = [
  [7, 8],
  [7, 30],
  [29, 30],
];

/** @returns {{ kind: string, budget: string, setting: string, bits: number, log2Rate: number }[]} */
export function guaranteeCurves() {
  return ['bloom', 'cuckoo'].flatMap((kind) =>
    BUDGETS.flatMap(([n, q]) =>
      Array.from({ length: 28 }, (_, i) => -(i + 1)).flatMap((log2Rate) => {
        const { bytes, honest } = bounds.plan({
          kind,
          falsePositiveRate: 2 ** log2Rate,
          initial: 2 ** n,
          operations: 2 ** q,
          prfAdvantage: 2 ** -256,
        });
        const point = { kind, budget: `initial 2^${n}, operations 2^${q}`, log2Rate };
        return [
          { ...point, setting: 'adversarial', bits: 8 * bytes },
          { ...point, setting: 'honest', bits: 8 * honest.bytes },
        ];
      }),
    ),
  );
}
