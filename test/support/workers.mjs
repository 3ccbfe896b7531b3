import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { scriptOf } from './process.mjs';

/** Runs `body` in a worker that has `filter` attached, and has said so. `result` is its return value. */
export async function start(filter, body, data = {}) {
  const script = scriptOf(`
    const { parentPort, workerData: { handle, ...data } } = require('worker_threads');
    const filter = ${filter.constructor.name}.attach(handle);
    parentPort.postMessage('attached');
    await require('events').once(parentPort, 'message');
    parentPort.postMessage(await (async () => { ${body} })());
  `);
  const worker = new Worker(script, {
    eval: true,
    workerData: { handle: filter.share(), ...data },
  });
  onTestFinished(() => worker.terminate());
  await once(worker, 'message');
  const go = async () => {
    worker.postMessage('go');
    return (await once(worker, 'message'))[0];
  };
  return { worker, go };
}

export async function race(filter, bodies, data) {
  const workers = await Promise.all(bodies.map((body) => start(filter, body, data)));
  return Promise.all(workers.map(({ go }) => go()));
}
