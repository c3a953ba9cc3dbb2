import { readFileSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { callOnce, waitFor } from '../nodes/processes.js';
import { APPS_DIR, FRAMEWORKS } from './catalog.js';
import { miscounts } from './tally.js';

/** Enough to keep a command on its way at nearly every moment, and few enough that a slow worker soon catches up. */
const JOBS_IN_FLIGHT = 8;
const OUTPUT_SHOWN_LENGTH = 1500;

/** A last line that is not yet whole is left out. */
const idsIn = (text) => text.split('\n').slice(0, -1).map(Number);

/** The producer and the worker of one framework. After its first failure it gets no more jobs, and waits for nothing. */
export class Application {
  sent = 0;
  #isLoaded = false;
  #failure;

  /** `addresses` has the standalone port for each of the two roles. */
  constructor(sandbox, name, addresses, timeoutMs) {
    Object.assign(this, { name, addresses, timeoutMs, framework: FRAMEWORKS[name] });
    this.runsFile = join(sandbox.dir, `${name}.runs`);
    writeFileSync(this.runsFile, '');
    const watcher = watch(this.runsFile, () => this.#sendJobs());
    sandbox.defer(() => watcher.close());
    this.programs = { producer: this.#start(sandbox, 'producer'), worker: this.#start(sandbox, 'worker') };
    // A write to a producer that has ended fails, and `#findFailure` tells of the end.
    this.programs.producer.child.stdin.on('error', () => {});
  }

  #start(sandbox, role) {
    const [command, ...args] = this.framework[role];
    const { host, port } = this.addresses[role];
    // The rest of the environment stays out, since a variable such as CELERY_BROKER_URL would name another server.
    const env = {
      PATH: process.env.PATH,
      REDIS_URL: `redis://${host}:${port}`,
      RUNS_FILE: this.runsFile,
      PYTHONPATH: APPS_DIR,
      PYTHONDONTWRITEBYTECODE: '1',
    };
    return sandbox.spawn(command, args, { env });
  }

  get acknowledged() {
    return idsIn(this.programs.producer.output.stdout);
  }

  get runs() {
    return idsIn(readFileSync(this.runsFile, 'latin1'));
  }

  /** From now on, each job that runs is replaced by a new one. Resolves once `count` more have run. */
  load(count) {
    const goal = this.runs.length + count;
    this.#isLoaded = true;
    this.#sendJobs();
    return this.#until('further jobs to run', () => this.runs.length >= goal);
  }

  #sendJobs() {
    if (!this.#isLoaded || this.#failure) return;
    const goal = this.runs.length + JOBS_IN_FLIGHT;
    while (this.sent < goal) this.programs.producer.child.stdin.write(`${++this.sent}\n`);
  }

  /** Runs a job that has yet to be sent. Then ends the load, and waits until the framework has nothing left to run. */
  async workAndDrain() {
    await this.load(this.sent - this.runs.length + 1);
    this.#isLoaded = false;
    await this.#until('every job', () => this.acknowledged.length >= this.sent && new Set(this.runs).size >= this.sent);
    for (const count of this.framework.backlog)
      await this.#until(`${count.join(' ')} to be 0`, async () => (await callOnce(this.addresses.worker, count)) === 0);
  }

  async #until(what, condition) {
    const isOver = () => this.#hasFailed() || condition();
    await waitFor(isOver, { what, timeoutMs: this.timeoutMs }).catch(({ message }) => {
      this.#failure = message;
    });
  }

  #hasFailed() {
    this.#failure ??= this.#findFailure();
    return this.#failure !== undefined;
  }

  #findFailure() {
    for (const [role, { child, output }] of Object.entries(this.programs)) {
      for (const [stream, pattern] of Object.entries(this.framework.errors)) {
        const at = output[stream].search(pattern);
        if (at >= 0) return `the ${role} printed:\n${output[stream].slice(at, at + OUTPUT_SHOWN_LENGTH)}`;
      }
      const end = child.signalCode ?? child.exitCode;
      if (end !== null) return `the ${role} ended with ${end}:\n${output.stderr.slice(-OUTPUT_SHOWN_LENGTH)}`;
    }
    return undefined;
  }

  report() {
    const { name, sent, acknowledged, runs } = this;
    const problems = [...(this.#hasFailed() ? [this.#failure] : []), ...miscounts({ sent, acknowledged, runs })];
    return { name, acknowledged: acknowledged.length, runs: runs.length, problems };
  }
}
