import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { CLUSTER_CLIENTS, PYTHON } from '../../support/clients/cluster-clients.js';
import { findLeader, useSandbox, waitFor, waitForGroup } from '../../support/nodes/processes.js';
import { moveSlots } from '../../support/nodes/slot-moves.js';
import { skipOutsideCi } from '../../support/runner/requirements.js';

const WORKERS = 4;
const COUNTERS_PER_WORKER = 10;
const ROUNDS_PER_PHASE = 2 * COUNTERS_PER_WORKER;
const PAUSE_AFTER_ERROR_MS = 20;
const MAX_STREAMED_IN_FLIGHT = 500;

/**
 * Each worker has counters of its own, so a write that is lost or doubled shows in the very next reply. While
 * `mayRepeat` is set, a count may be too high, since an error or a client's own resend leaves an outcome unknown.
 */
class Load {
  errors = [];
  wrongReplies = [];
  mayRepeat = false;
  #written = new Map();
  #rounds = Array(WORKERS).fill(0);
  #isRunning = true;
  #workers = [];

  async start(library, nodes, context) {
    this.library = library;
    this.client = await CLUSTER_CLIENTS[library](nodes, {
      ...context,
      onError: (error) => this.errors.push(`${error}`),
    });
    this.#workers = this.#rounds.map((_, worker) => this.#work(worker, `${library}:${context.name}:${worker}`));
    return this;
  }

  /** Adds writes that do not wait for each other, so that some are on the wire at every step of a hand-over. */
  addStream() {
    this.#workers.push(this.#stream());
  }

  /** Resolves once every worker has used each of its counters again. */
  progress() {
    const goals = this.#rounds.map((rounds) => rounds + ROUNDS_PER_PHASE);
    return waitFor(() => this.#rounds.every((rounds, i) => rounds >= goals[i]), { what: `${this.library} to go on` });
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all(this.#workers);
  }

  async checkWritten() {
    for (const [key, value] of this.#written) this.#expect(key, (await this.client.get(key)) === value);
  }

  async #work(worker, prefix) {
    const counts = Array(COUNTERS_PER_WORKER).fill(0);
    while (this.#isRunning) {
      const round = this.#rounds[worker];
      const [i, fresh] = [round % COUNTERS_PER_WORKER, `${prefix}:${round}`];
      try {
        const count = await this.client.incr(`${prefix}:counter:${i}`);
        this.#expect(`${count} after ${counts[i]}`, this.mayRepeat ? count > counts[i] : count === counts[i] + 1);
        counts[i] = count;
        await this.client.set(fresh, `${round}`);
        if (round % 5 === 0) this.#written.set(fresh, `${round}`);
        this.#expect(fresh, (await this.client.get(fresh)) === `${round}`);
        this.#rounds[worker]++;
      } catch (error) {
        this.errors.push(`${error}`);
        await delay(PAUSE_AFTER_ERROR_MS);
      }
    }
  }

  async #stream() {
    const inFlight = new Set();
    const sent = new Map();
    for (let i = 0; this.#isRunning; i++) {
      await delay(1);
      if (inFlight.size >= MAX_STREAMED_IN_FLIGHT) continue;
      const key = `${this.library}:stream:${i % COUNTERS_PER_WORKER}`;
      sent.set(key, (sent.get(key) ?? 0) + 1);
      const write = this.client.incr(key).catch((error) => this.errors.push(`${error}`));
      inFlight.add(write);
      write.then(() => inFlight.delete(write));
    }
    await Promise.all(inFlight);
    for (const [key, count] of sent) this.#written.set(key, `${count}`);
  }

  #expect(what, isRight) {
    if (!isRight) this.wrongReplies.push(what);
  }
}

describe('cluster clients under load', () => {
  const sandbox = useSandbox({ shared: true });
  let groups;
  let loads = [];

  before(async () => {
    groups = await sandbox().startCluster(2, 3);
  });

  afterEach(async () => {
    const stopped = loads.map((load) => load.stop());
    for (const load of loads.splice(0)) load.client.close();
    await Promise.race([Promise.all(stopped), delay(1000)]);
  });

  const progress = () => Promise.all(loads.map((load) => load.progress()));
  const complaints = (...kinds) =>
    loads.flatMap((load) => kinds.flatMap((kind) => load[kind].map((text) => `${load.library}: ${text}`)));

  async function startLoads(name, libraries, options) {
    const context = { name, sandbox: sandbox(), options };
    loads = await Promise.all(libraries.map((library) => new Load().start(library, groups[0], context)));
    await progress();
  }

  async function finishLoads() {
    await Promise.all(loads.map((load) => load.stop()));
    await Promise.all(loads.map((load) => load.checkWritten()));
  }

  it('show ioredis and node-redis no error while every node restarts in turn', async () => {
    await startLoads('restart', ['ioredis', 'node-redis']);
    for (const load of loads) load.addStream();
    await Promise.all(
      groups.map(async (group) => {
        for (const node of group) {
          assert.equal((await node.stop()).code, 0);
          await node.start();
          await waitForGroup(group);
        }
      }),
    );
    await progress();
    await finishLoads();
    assert.deepEqual(complaints('errors', 'wrongReplies'), []);
  });

  it("lose no write of any of the four through a move and a leader's death", async function () {
    if (spawnSync(PYTHON, ['-c', 'import redis.cluster']).status !== 0) {
      skipOutsideCi(this, "Debian's python3-redis");
    }
    // Otherwise node-redis dials a dead leader for five seconds before it asks who leads.
    await startLoads('failover', Object.keys(CLUSTER_CLIENTS), { topologyRefreshOnReconnectionAttemptStrategy: 100 });
    const [source, target] = await Promise.all(groups.map((group) => findLeader(group)));
    await moveSlots(source, target, 0, 4095);
    await progress();
    assert.deepEqual(complaints('errors', 'wrongReplies'), []);

    for (const load of loads) load.mayRepeat = true;
    await target.kill();
    await progress();
    for (const load of loads) Object.assign(load, { mayRepeat: false, errors: [] });
    await progress();
    await finishLoads();
    assert.deepEqual(complaints('errors', 'wrongReplies'), []);
  });
});
