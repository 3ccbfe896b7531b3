import { onTestFinished, vi } from 'vitest';

/** Catches the process warnings of one test. Returns a function that takes the codes so far. */
export function catchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.splice(0).map(([, { code }]) => code);
}
