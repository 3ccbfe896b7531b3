// Quick, seeded versions of `npm run experiments`.
import { expect, it } from 'vitest';
import { runAttacks } from '../../bench/experiments/attacks.mjs';
import { forgeWithCopies } from '../../bench/experiments/copies.mjs';
import { loadsWhenFull, PUBLISHED_LOAD } from '../../bench/experiments/cuckoo-load.mjs';
import { playGames } from '../../bench/experiments/games.mjs';
import { mean } from '../../bench/support/report.mjs';

it.each([4, 8])("a table with %i slots fills as far as the paper's authors measured", (slots) => {
  const load = mean(loadsWhenFull({ log2Buckets: 15, slots, tagBits: 12, trials: 16 }));
  expect(Math.abs(load - PUBLISHED_LOAD[slots][15])).toBeLessThan(0.005);
});

it('each attack beats an unkeyed filter and ours with the key leaked, but not ours', () => {
  const results = runAttacks({ capacity: 600, trials: 8 });
  expect(results).toHaveLength(3);
  for (const { attack, unkeyed, keyed, leakedKey, bound, noise } of results) {
    expect(bound + noise, attack).toBeLessThan(0.02);
    expect(keyed, attack).toBeLessThanOrEqual(bound + noise);
    expect(Math.min(unkeyed, leakedKey), attack).toBeGreaterThan(
      attack === 'pollution' ? 0.1 : 0.95,
    );
  }
});

it('no distinguisher passes our bounds, and each wins against the filters without one', () => {
  const results = playGames(700);
  expect(results).toHaveLength(10);
  for (const { game, filter, ours, advantage, bound, noise } of results) {
    const label = `${game}, ${filter}`;
    if (ours) expect(advantage, label).toBeLessThanOrEqual(bound + noise);
    else expect(advantage, label).toBeGreaterThan(0.7);
    // These two bounds are not negligible, and the adversaries do collect part of them.
    if (game === 'Real-or-Ideal' || game === 'Rep') expect(advantage, label).toBeGreaterThan(noise);
  }
});

it('restored copies forge targets whatever the budget, new salts do not, and unseen items stay safe', () => {
  const attack = (sameSalt) => forgeWithCopies({ capacity: 150, targets: 2, sameSalt });
  const restored = attack(true);
  expect(restored).toMatchObject({ forged: 2, unseenMatches: 0 });
  expect(restored.anyFalsePositive).toBeLessThan(1e-6);
  expect(attack(false)).toMatchObject({ forged: 0, unseenMatches: 0 });
});
