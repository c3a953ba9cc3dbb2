import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Sockets } from '#src/net/socket-link.js';
import { systemClock } from '#src/net/system-clock.js';
import { PrefixCheck } from '../checking/prefix-check.js';
import { RecordingClient } from '../checking/recording-client.js';
import { Workload } from '../checking/workload.js';
import { Random } from '../generators/random.js';
import { Sandbox } from '../nodes/processes.js';
import { writeBallast } from './ballast.js';
import { checkConvergence, checkDigests, checkHistories, checkOwners, checkProgress } from './checks.js';
import { Cluster, ELECTION_MS, PATIENCE_MS } from './cluster.js';

/** The cluster is healed and checked after each round, and only one round's history is ever in memory. */
const MAX_ROUND_SECONDS = 30;
const PROGRESS_EVERY_MS = 5000;
const FAULTS_AT_ONCE_PER_GROUP = 2;
const MAX_CALM_MS = 6 * ELECTION_MS;
const OBJECTS_PER_CLIENT = 2;
/** An empty history is linearizable, and proves nothing. A run on busy cores completes about a hundred a second. */
const MIN_OPERATIONS_PER_SECOND = 5;
/** Impatient clients move on to a new leader while patient ones still wait at the old one. */
const CLIENT_TIMEOUTS_MS = [1, 10, 3].map((elections) => elections * ELECTION_MS);
const MAX_THINK_MS = 50;
const CLIENTS_PER_READER = 4;

class Run {
  /** How often each kind of fault has run to its end. */
  faultCounts = {};
  checkedObjects = 0;
  #host = { network: new Sockets(), clock: systemClock };
  #deck = [];

  constructor(cluster, plan) {
    const random = new Random(plan.seed);
    const workload = new Workload(random.fork(), OBJECTS_PER_CLIENT * plan.clients);
    Object.assign(this, { cluster, plan, random, workload });
    cluster.sandbox.defer(() => this.#host.network.destroyAll());
  }

  async perform() {
    const { cluster, plan } = this;
    await cluster.form(plan.groups);
    const startMs = systemClock.monotonicMs();
    const ticker = setInterval(() => this.#showProgress(startMs), PROGRESS_EVERY_MS);
    cluster.sandbox.defer(() => clearInterval(ticker));
    const rounds = Math.ceil(plan.seconds / MAX_ROUND_SECONDS);
    for (let round = 1; round <= rounds; round++) {
      cluster.note(`round ${round} begins`);
      const done = await this.#storm(plan.seconds / rounds);
      cluster.note('every fault has ended');
      const summary = await this.#check();
      if (done < (MIN_OPERATIONS_PER_SECOND * plan.seconds) / rounds) {
        throw new Error(`only ${done} operations completed in round ${round}, which is too few to show anything`);
      }
      plan.onProgress?.(`round ${round} of ${rounds} passed: ${summary}`);
    }
  }

  #showProgress(startMs) {
    const { ok, failed, unknown } = this.workload.counts;
    const seconds = Math.round((systemClock.monotonicMs() - startMs) / 1000);
    const faults = Object.values(this.faultCounts).reduce((sum, count) => sum + count, 0);
    const operations = `${ok} done, ${failed} refused, ${unknown} of unknown outcome`;
    this.plan.onProgress?.(`${`${seconds}`.padStart(5)} s  ${faults} faults; operations: ${operations}`);
  }

  #newClient(id, timeoutMs, readsOnly) {
    const addresses = () => this.cluster.nodes.map(({ address }) => address);
    const options = { addresses, timeoutMs, readsOnly, triesFollowers: id % 2 === 0, maxThinkMs: MAX_THINK_MS };
    return new RecordingClient(id, this.#host, this.workload, this.random.fork(), options);
  }

  #newPrefixCheck() {
    const keys = Array.from({ length: 8 }, (_, i) => `{${i}.${this.random.integer(0, 1e9)}}sequence`);
    const addresses = () => this.cluster.nodes.map(({ address }) => address);
    const options = { addresses, timeoutMs: 3 * ELECTION_MS, maxThinkMs: 4 * MAX_THINK_MS };
    return new PrefixCheck(this.#host, this.random.fork(), keys, options);
  }

  /** Kinds are drawn without putting them back, so that a short run meets as many as it can. */
  #drawFault() {
    if (this.#deck.length === 0) this.#deck = Object.keys(this.plan.faults);
    return this.#deck.splice(this.random.integer(0, this.#deck.length - 1), 1)[0];
  }

  async #strikeUntil(endMs, group, underWay) {
    const { cluster, workload } = this;
    const random = this.random.fork();
    for (;;) {
      await cluster.sleep(Math.max(0, Math.min(random.between(0, MAX_CALM_MS), endMs - systemClock.monotonicMs())));
      const name = this.#drawFault();
      const fault = { title: `${group.name}, ${name}` };
      underWay.add(fault);
      const note = (text) => cluster.note(`${fault.title}: ${text}`);
      await this.plan.faults[name]({ cluster, group, random, workload, note });
      underWay.delete(fault);
      this.faultCounts[name] = (this.faultCounts[name] ?? 0) + 1;
      if (systemClock.monotonicMs() >= endMs) return;
    }
  }

  /** Resolves to the count of completed operations, once the last fault has undone itself. */
  async #storm(seconds) {
    const { cluster, plan, workload } = this;
    const doneBefore = workload.counts.ok;
    const clients = Array.from({ length: plan.clients }, (_, id) =>
      this.#newClient(id, CLIENT_TIMEOUTS_MS[id % CLIENT_TIMEOUTS_MS.length], (id + 1) % CLIENTS_PER_READER === 0),
    );
    const prefixCheck = this.#newPrefixCheck();
    const running = [
      ...clients.map((client) => client.run()),
      plan.checksPrefix === false ? Promise.resolve() : prefixCheck.run(1),
    ].map((run) => run.catch(cluster.fail));
    const underWay = new Set();
    const giveUp = () => {
      const titles = [...underWay].map(({ title }) => title).join('; ');
      cluster.fail(new Error(`still unfinished ${PATIENCE_MS} ms after the round's end: ${titles}`));
    };
    const watchdog = setTimeout(giveUp, 1000 * seconds + PATIENCE_MS).unref();
    const endMs = systemClock.monotonicMs() + 1000 * seconds;
    const targets = cluster.groups.flatMap((group) => Array(FAULTS_AT_ONCE_PER_GROUP).fill(group));
    try {
      await Promise.all([
        ...targets.map((group) => this.#strikeUntil(endMs, group, underWay)),
        ...cluster.groups.map((group) => writeBallast(cluster, group, endMs)),
      ]);
    } finally {
      clearTimeout(watchdog);
      for (const client of [...clients, prefixCheck]) client.stop();
    }
    await Promise.all(running);
    for (const client of clients) client.close();
    return workload.counts.ok - doneBefore;
  }

  async #check() {
    const { cluster } = this;
    const { groups } = cluster;
    const inEachGroup = (check) => Promise.all(groups.map((group) => check(cluster, group)));
    const leaders = await inEachGroup(checkConvergence);
    await inEachGroup(checkOwners);
    const reader = this.#newClient('last', Math.max(...CLIENT_TIMEOUTS_MS));
    const objects = await checkHistories(cluster, this.workload, reader);
    reader.close();
    this.checkedObjects += objects;
    await inEachGroup(checkDigests);
    await inEachGroup(checkProgress);
    const states = leaders.map((info, i) => `${groups[i].name} is at term ${info.raft_current_term}`);
    return `${objects} histories; ${states.join('; ')}`;
  }
}

/**
 * `plan` has `seconds`, `seed`, `groups`, `clients`, `faults` by name, and optionally `proxy`, `lease`, `checksPrefix`,
 * `onProgress(line)` and `onNote(line)`. Resolves to `{ counts, faultCounts, checkedObjects }`, with `error` and the `dir` that holds the
 * evidence if a check failed. No process is left either way.
 */
export async function runChaos(plan) {
  const sandbox = new Sandbox();
  const cluster = new Cluster(sandbox, plan.onNote, plan.seed, plan.proxy, plan.lease);
  const run = new Run(cluster, plan);
  const error = await Promise.race([run.perform(), cluster.failure]).catch((cause) => cause);
  if (error) {
    sandbox.keepFiles = true;
    writeFileSync(join(sandbox.dir, 'failure.txt'), `${new Date().toISOString()}, seed ${plan.seed}\n${error.stack}\n`);
  }
  cluster.fail(new Error('the run is over'));
  await sandbox.close();
  const { workload, faultCounts, checkedObjects } = run;
  return { counts: workload.counts, faultCounts, checkedObjects, ...(error && { error, dir: sandbox.dir }) };
}
