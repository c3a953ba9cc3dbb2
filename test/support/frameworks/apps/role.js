// What the applications in JavaScript share. Each is started twice: with the argument `worker`, and with `producer`.
import { appendFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

export const { REDIS_URL } = process.env;
export const isWorker = process.argv[2] === 'worker';

export function recordRun(id) {
  appendFileSync(process.env.RUNS_FILE, `${id}\n`);
}

/** Prints each of those events on standard error, which fails the trial. */
export function complainOf(emitter, ...events) {
  for (const event of events) emitter.on(event, (...details) => console.error(event, ...details));
  return emitter;
}

/** Sends the jobs side by side. One that is refused ends the process. */
export function produce(send) {
  createInterface({ input: process.stdin }).on('line', async (id) => {
    await send(id);
    console.log(id);
  });
}
