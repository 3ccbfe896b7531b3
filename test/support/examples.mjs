import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { onTestFinished } from 'vitest';
import { root, SECRET } from './library.mjs';

export const WITH_KEY = { ...process.env, KEYED_FILTERS_KEY: SECRET.toString('hex') };

export function launch(name, args, env = {}) {
  const child = spawn(process.execPath, [`examples/${name}.mjs`, ...args], {
    cwd: root,
    env: { ...WITH_KEY, ...env },
  });
  onTestFinished(() => child.kill('SIGKILL'));
  return Object.assign(child, { exit: once(child, 'exit') });
}

/** Starts an example that prints its address. `ask` gives a status, on a new connection. */
export async function service(name, args, env) {
  const child = launch(name, args, env);
  const url = `${await once(child.stdout, 'data')}`.trim();
  const ask = async (headers) => {
    const [response] = await once(get(url, { agent: false, headers }), 'response');
    return response.resume().statusCode;
  };
  const stop = (signal) => child.kill(signal) && child.exit;
  return { child, url, ask, stop };
}
