// The bounds again, straight from their definitions, in 150-digit arithmetic.
import Decimal from 'decimal.js';

const D = Decimal.clone({ precision: 150 });
const two = (exponent) => D.pow(2, exponent);
/** The double's exact value, not its shortest spelling. */
const exactly = (value) =>
  new D(Number.isInteger(value) ? BigInt(value).toString() : value.toPrecision(60));

export function rate(params, n) {
  if (params.kind === 'cuckoo') {
    const places = 2 * params.slots + 1;
    const tag = D.div(1, two(params.tagBits).minus(1)).plus(two(-64));
    return D.min(1, tag.times(places).plus(D.div((places + 1) ** 2, two(129))));
  }
  const { bits, hashes } = params;
  const set = D.sub(
    1,
    exactly(n)
      .plus(0.5)
      .times(-hashes)
      .div(bits - 1)
      .exp(),
  );
  return D.min(1, set.times(two(-64).times(bits).plus(1)).pow(hashes));
}

export function epsilon(params, calls, maxItemBytes = 65_536) {
  const words = params.kind === 'bloom' ? params.hashes : params.maxKicks + 3;
  const sigma = exactly(calls).times(Math.ceil(maxItemBytes / 16));
  const expansions = exactly(calls).times(Math.ceil(words / 2));
  return D.min(1, sigma.pow(2).times(4).plus(expansions.pow(2)).div(two(128)));
}

export function theorem1(params, { initial, insertions, queries, prfAdvantage }) {
  const p = rate(params, initial + insertions);
  const base =
    prfAdvantage === undefined
      ? epsilon(params, initial + insertions + queries)
      : exactly(prfAdvantage);
  const distance = D.min(
    1,
    insertions === 0 ? base : base.plus(p.times(2).times(exactly(queries))),
  );
  return { distance, falsePositive: D.min(1, distance.plus(p)) };
}

/** One minus the first r terms, which 150 digits can afford. */
export function tail(trials, chance, r) {
  const [n, p] = [exactly(trials), typeof chance === 'number' ? exactly(chance) : chance];
  const odds = p.div(D.sub(1, p));
  let term = D.sub(1, p).ln().times(n).exp();
  let below = new D(0);
  for (let i = 0; i < r; i++) {
    below = below.plus(term);
    term = term
      .times(n.minus(i))
      .div(i + 1)
      .times(odds);
  }
  return D.sub(1, below);
}

export const relativeError = (actual, expected) =>
  exactly(actual).div(expected).minus(1).abs().toNumber();

/** c · A · (N − A/2), for N calls of which A are adds. */
export function anyCollision({ buckets, tagBits }, calls, adds) {
  const c = D.div(1, buckets)
    .plus(two(-64))
    .times(D.div(1, two(tagBits).minus(1)).plus(two(-64)))
    .times(2);
  return c.times(adds).times(D.sub(calls, adds / 2));
}
