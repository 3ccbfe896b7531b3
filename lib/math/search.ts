/**
 * The least integer in [low, high] that passes `test`, or undefined. Every integer above one that
 * passes must pass too. Past 2^53 the answer is as exact as a double can be.
 */
export function leastPassing(
  low: number,
  high: number,
  test: (value: number) => boolean,
): number | undefined {
  if (low > high || !test(high)) return undefined;
  if (test(low)) return low;
  let failing = low;
  let passing = high;
  for (;;) {
    const middle = Math.floor(failing / 2 + passing / 2);
    if (middle <= failing || middle >= passing) return passing;
    if (test(middle)) passing = middle;
    else failing = middle;
  }
}

/**
 * Where a concave function is highest among the integers in [low, high]. It compares points a third
 * of the range apart, because neighbours in a range of billions differ by less than rounding error.
 */
export function concavePeak(low: number, high: number, f: (value: number) => number): number {
  let from = low;
  let to = high;
  for (;;) {
    const third = Math.floor((to - from) / 3);
    if (from + third <= from || to - third >= to) break;
    if (f(from + third) < f(to - third)) from += third;
    else to -= third;
  }
  return [from, Math.min(from + 1, to), to].reduce((best, at) => (f(at) > f(best) ? at : best));
}
