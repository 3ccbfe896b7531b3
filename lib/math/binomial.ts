// Binomial tails that keep their relative precision for any number of trials. The terms follow
// Loader, "Fast and Accurate Computation of Binomial Probabilities" (2000): differences of
// log-factorials would lose every digit at 2^50 trials.

/** Beyond this many terms the rest of a sum is bounded instead, always on the safe side. */
const MAX_TERMS = 5e6;

/** ln(n!) minus Stirling's approximation of it. */
function stirlingError(n: number): number {
  if (n > 20) {
    const square = n * n;
    return (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / square) / square) / square) / n;
  }
  let factorial = 1;
  for (let i = 2; i <= n; i++) factorial *= i;
  return Math.log(factorial / Math.sqrt(2 * Math.PI * n)) - n * Math.log(n) + n;
}

/** x ln(x / mean) - gap, where gap = x - mean, by a series where the two nearly cancel. */
function deviance(x: number, mean: number, gap: number): number {
  const ratio = gap / (x + mean);
  if (Math.abs(ratio) > 0.1) return x * (Math.log(x) - Math.log(mean)) - gap;
  let sum = gap * ratio;
  for (let odd = 3; odd < 21; odd += 2) sum += (2 * x * ratio ** odd) / odd;
  return sum;
}

function logChanceOf(x: number, n: number, p: number): number {
  if (x === 0) return n * Math.log1p(-p);
  if (x === n) return n * Math.log(p);
  const gap = x - n * p;
  return (
    stirlingError(n) -
    stirlingError(x) -
    stirlingError(n - x) -
    deviance(x, n * p, gap) -
    deviance(n - x, n * (1 - p), -gap) -
    Math.log(2 * Math.PI * x * ((n - x) / n)) / 2
  );
}

/** 1 + ratio(0) + ratio(0) ratio(1) + ... for falling ratios below 1, and a bound on the rest. */
function sumFalling(ratio: (step: number) => number): { sum: number; rest: number } {
  let sum = 1;
  let term = 1;
  for (let step = 0; ; step++) {
    const next = ratio(step);
    const rest = next < 1 ? (term * next) / (1 - next) : Infinity;
    if (rest < sum * 1e-17 || step === MAX_TERMS) return { sum, rest };
    term *= next;
    sum += term;
  }
}

/** The chance of at least r successes in n trials at rate p. */
export function binomialTail(n: number, p: number, r: number): number {
  if (r > n) return 0;
  if (r <= 0 || p >= 1) return 1;
  if (p <= 0) return 0;
  const odds = p / (1 - p);
  if (r > n * p) {
    const { sum, rest } = sumFalling((step) => ((n - r - step) / (r + step + 1)) * odds);
    return Math.min(1, Math.exp(logChanceOf(r, n, p) + Math.log(sum + rest)));
  }
  const { sum } = sumFalling((step) => (r - 1 - step) / (n - r + step + 2) / odds);
  return 1 - Math.exp(logChanceOf(r - 1, n, p)) * sum;
}
