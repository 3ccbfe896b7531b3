import crypto from 'node:crypto';
import { beforeEach, onTestFinished, vi } from 'vitest';
import { saltOf } from './library.mjs';

let drawn = 0;

/** Makes the salts that filters draw for themselves the same on every run of this file's tests. */
export function seedSalts() {
  beforeEach(() => {
    const { randomBytes } = crypto;
    const spy = vi.spyOn(crypto, 'randomBytes');
    spy.mockImplementation((size) => (size === 16 ? saltOf(drawn++) : randomBytes(size)));
    seedSalts.restart();
    onTestFinished(() => spy.mockRestore());
  });
}

seedSalts.restart = () => {
  drawn = 0;
};
