import { rmSync } from 'node:fs';
import { basename } from 'node:path';
import { peerRequest } from '#src/net/credentials.js';
import { Client, callOnce, freePort, readFields } from '../nodes/processes.js';
import { Relay } from './relay.js';

const INFO_TIMEOUT_MS = 1000;
const CALL_TIMEOUT_MS = 5000;

/** A server process behind its relay. Any end of the process but the one that was asked for fails the run. */
export class RelayedNode {
  /** A fault has the process to itself. */
  isClaimed = false;
  isRetired = false;
  /** For the next start. */
  sublogCount;
  replayTaskCount;
  #process;
  #fail;
  #expectedEnd;

  static async plan(cluster, options) {
    const [process, port] = [await cluster.sandbox.planNode(), await freePort()];
    const node = new RelayedNode(process, new Relay(port, process, cluster.partitions), cluster.fail);
    process.options = { ...options, addr: node.address };
    cluster.sandbox.defer(() => node.#disconnect());
    return node;
  }

  constructor(process, relay, fail) {
    this.#process = process;
    this.#fail = fail;
    Object.assign(this, { relay, host: process.host, port: relay.port, address: relay.address });
  }

  get logName() {
    return basename(this.#process.logPath);
  }

  async start() {
    this.#expectedEnd = undefined;
    this.#process.options['aof-physical-sublog-count'] = this.sublogCount;
    this.#process.options['aof-replay-task-count'] = this.replayTaskCount;
    await this.#process.start().catch((error) => {
      throw new Error(`${this.address} does not start: ${error.message}; see ${this.logName}`);
    });
    this.#process.exited.then(({ code, signal }) => {
      this.relay.refuse();
      const end = signal ?? `exit code ${code}`;
      if (end === this.#expectedEnd) return;
      const what = this.#expectedEnd ? `was to end with ${this.#expectedEnd}, but ended` : 'ended by itself';
      this.#fail(new Error(`${this.address} ${what} with ${end}; see ${this.logName}`));
    });
    await this.relay.listen();
  }

  kill() {
    this.#expectedEnd = 'SIGKILL';
    this.relay.refuse();
    return this.#process.kill();
  }

  stop() {
    this.#expectedEnd = 'exit code 0';
    return this.#process.stop();
  }

  pause() {
    this.#process.pause();
  }

  resume() {
    this.#process.resume();
  }

  /** Ends a node that has left its group. Only its log stays. */
  async retire() {
    this.isRetired = true;
    await this.kill();
    this.#disconnect();
    rmSync(this.#process.dir, { recursive: true });
  }

  /** Resolves to the reply, or to the text of what went wrong. */
  ask(...command) {
    return callOnce(this, command, { timeoutMs: CALL_TIMEOUT_MS }).catch(({ message }) => message);
  }

  /** As `ask`, but the node forwards nothing, since it is asked as another node's proxy would ask it. */
  async askItself(...command) {
    const client = new Client(this, { timeoutMs: CALL_TIMEOUT_MS });
    const greeting = peerRequest('RAFT.PROXY', { clusterPassword: '', requirepass: '' }, ['leased']);
    const [, reply] = await client.pipeline([greeting, command]).catch((error) => [undefined, error]);
    client.close();
    return reply instanceof Error ? reply.message : reply;
  }

  /** The fields of `INFO raft`, and none if the node does not answer. */
  info() {
    return readFields(this, ['INFO', 'raft'], { timeoutMs: INFO_TIMEOUT_MS }).catch(() => ({}));
  }

  #disconnect() {
    this.relay.refuse();
    this.relay.reset();
  }
}
