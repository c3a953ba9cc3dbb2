// The clients that work on a cluster while it is upgraded.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from 'ioredis';
import { Sockets } from '#src/net/socket-link.js';
import { systemClock } from '#src/net/system-clock.js';
import { RecordingClient } from '../checking/recording-client.js';
import { Workload } from '../checking/workload.js';
import { Random } from '../generators/random.js';
import { waitFor } from '../nodes/processes.js';

const RECORDING_CLIENTS = 3;
const ACTIVE_OBJECTS = 6;
const OPERATIONS_PER_STEP = 30;
const WRITES_PER_STEP = 10;
const PAUSE_MS = 10;
const READS_PER_BATCH = 50;

/** Recording clients, whose histories must be linearizable, and ioredis, which writes each of its keys once. */
export class Load {
  #random = new Random(1);
  #workload = new Workload(this.#random.fork(), ACTIVE_OBJECTS);
  #acknowledged = [];
  #isStopped = false;

  constructor(sandbox, nodes) {
    const host = { network: new Sockets(), clock: systemClock };
    const options = { addresses: () => nodes.map(({ addr }) => addr), timeoutMs: 10_000, maxThinkMs: 5 * PAUSE_MS };
    this.clients = Array.from(
      { length: RECORDING_CLIENTS },
      (_, id) => new RecordingClient(id, host, this.#workload, this.#random.fork(), options),
    );
    // It reports each node that is down for its restart.
    this.ioredis = new Cluster(nodes.map(({ host, port }) => ({ host, port }))).on('error', () => {});
    this.running = Promise.all([...this.clients.map((client) => client.run()), this.#write()]);
    sandbox.defer(() => {
      this.#stop();
      this.ioredis.disconnect();
      host.network.destroyAll();
    });
  }

  /** Resolves once both kinds of client have had more operations succeed. */
  async progress() {
    const operations = this.#workload.counts.ok + OPERATIONS_PER_STEP;
    const writes = this.#acknowledged.length + WRITES_PER_STEP;
    await waitFor(() => this.#workload.counts.ok >= operations && this.#acknowledged.length >= writes, {
      what: 'the clients to make progress',
    });
  }

  /** Stops the clients, reads everything back, and fails if a write was lost or a reply was impossible. */
  async check() {
    this.#stop();
    await this.running;
    const workload = this.#workload;
    for (let i = 0; i < workload.objects.length; i += READS_PER_BATCH) {
      const reads = workload.objects.slice(i, i + READS_PER_BATCH).map((object) => workload.read(object));
      await waitFor(() => this.clients[0].perform(reads), { what: 'the last reads' });
    }
    assert.equal(workload.findViolation(), undefined);
    const values = await Promise.all(this.#acknowledged.map((key) => this.ioredis.get(key)));
    assert.deepEqual(values, this.#acknowledged);
  }

  async #write() {
    for (let i = 0; !this.#isStopped; i++) {
      const key = `written:${i}`;
      if ((await this.ioredis.set(key, key).catch(() => undefined)) === 'OK') this.#acknowledged.push(key);
      await sleep(PAUSE_MS);
    }
  }

  #stop() {
    this.#isStopped = true;
    for (const client of this.clients) client.stop();
  }
}
