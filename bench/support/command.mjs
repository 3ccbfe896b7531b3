import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { ROOT } from './measure.mjs';

// Linux's own figure, since resourceUsage() there starts from the parent's peak.
const REPORT_PEAK = `import fs from "node:fs"; process.on("exit", () => console.error(1024 * (
  process.platform === "linux"
    ? /VmHWM:\\s*(\\d+)/.exec(fs.readFileSync("/proc/self/status"))[1]
    : process.resourceUsage().maxRSS)))`;

/** For `node --import`: the process then prints its peak memory, in bytes, as an error. */
export const PEAK_HOOK = `data:text/javascript,${encodeURIComponent(REPORT_PEAK)}`;
export const KEY = 'ab'.repeat(32);

/** @type {(...args: string[]) => string} Returns what it printed as errors. */
export function node(...args) {
  const env = { ...process.env, KEYED_FILTERS_KEY: KEY };
  const { status, stderr } = spawnSync(process.execPath, args, {
    cwd: ROOT,
    env,
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr);
  return stderr;
}

/**
 * @param {string} list @param {string} out @param {string[]} flags
 * @returns {{ run(): string, memoryOverTable(): number }} Memory is in MB.
 */
export function buildCommand(list, out, flags) {
  const command = ['dist/cli/main.js', 'build', list, '--out', out, '--rate', '1%', ...flags];
  return {
    run: () => node(...command),
    memoryOverTable: () =>
      (Number(
        node('--import', PEAK_HOOK, ...command)
          .trim()
          .split('\n')
          .at(-1),
      ) -
        statSync(out).size) /
      1e6,
  };
}
