import { setMaxListeners } from 'node:events';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SLOT_COUNT } from '#shardgroups/slots.js';
import { slotsOf } from '#src/admin/balance.js';
import { slotConfigOf } from '#src/local/layout.js';
import { systemClock } from '#src/net/system-clock.js';
import { Random } from '../generators/random.js';
import { formCluster, keyInGroup, waitFor } from '../nodes/processes.js';
import { Partitions } from './relay.js';
import { RelayedNode } from './relayed-node.js';

export const GROUP_SIZE = 3;
/** Half the default, for twice the elections in a run. */
export const ELECTION_MS = 500;
/** Generous, since only a failure ever waits this long. */
export const PATIENCE_MS = 60_000;
const POLL_MS = 100;
/** Each node picks its own, and now and then another when it restarts. */
const SUBLOG_COUNTS = [1, 1, 2, 4, 8];
const REPLAY_TASK_COUNTS = [1, 4, 256];

const NODE_OPTIONS = {
  sharding: 'yes',
  'log-max-file-size': 32000,
  'election-timeout': ELECTION_MS,
  'request-timeout': ELECTION_MS / 5,
  'heartbeat-grace': 300,
  'replica-reads': 'linearizable',
  'repl-diskless-sync-delay': 0,
  'lua-time-limit': ELECTION_MS / 2,
};

/** What the nodes of a group are given, in turn. */
export const PROXIES = {
  none: [{}],
  follower: [{ 'follower-proxy': 'yes' }],
  cluster: [{ 'cluster-proxy': 'yes' }],
  mixed: [{}, { 'follower-proxy': 'yes' }, { 'cluster-proxy': 'yes' }],
};

/** The processes and relays of a run, its timeline, and its first failure. */
export class Cluster {
  partitions = new Partitions();
  /** Each is `{ name, options, nodes, homeKey }`. The slot of `homeKey` never moves. */
  groups = [];
  /** By slot: the group that has it, or had it when its move began. */
  owners = Array(SLOT_COUNT);
  movingSlots = new Set();
  /** Those that have gone key by key. */
  migratedSlots = new Set();
  #abort = new AbortController();
  #onNote;
  #options;
  #proxies;
  #nodesPlanned = 0;
  #random;

  constructor(sandbox, onNote, seed, proxy = 'none', hasLeases = false) {
    this.#options = { ...NODE_OPTIONS, 'quorum-reads': hasLeases ? 'lease' : 'yes' };
    this.#random = new Random(seed);
    this.#proxies = PROXIES[proxy];
    this.sandbox = sandbox;
    this.#onNote = onNote;
    setMaxListeners(0, this.#abort.signal);
    /** Rejects at the first failure, wherever that is noticed. */
    this.failure = new Promise((_, reject) => {
      this.#abort.signal.addEventListener('abort', () => reject(this.#abort.signal.reason));
    });
  }

  /** Also ends every wait, so that no fault goes on. */
  fail = (error) => this.#abort.abort(error);

  get nodes() {
    return this.groups.flatMap(({ nodes }) => nodes);
  }

  async form(groupCount) {
    this.groups = Array.from({ length: groupCount }, (_, i) => ({
      name: `group ${i + 1}`,
      options: { ...this.#options, 'slot-config': slotConfigOf(i + 1, groupCount) },
      nodes: [],
      homeKey: keyInGroup(i, groupCount, 'home'),
    }));
    for (const [i, group] of this.groups.entries()) {
      const { start, end } = slotsOf(i + 1, groupCount);
      this.owners.fill(group, start, end + 1);
    }
    await Promise.all(this.groups.flatMap((group) => Array.from({ length: GROUP_SIZE }, () => this.startNode(group))));
    await formCluster(this.groups.map(({ nodes }) => nodes));
  }

  /** A node for the group, which has yet to join it. */
  async startNode(group) {
    const proxy = this.#proxies[this.#nodesPlanned++ % this.#proxies.length];
    const node = await RelayedNode.plan(this, { ...group.options, ...proxy });
    this.note(`${group.name}: new node ${node.address}, which logs to ${node.logName}`);
    await this.restart([node]);
    group.nodes.push(node);
    return node;
  }

  async restart(nodes) {
    this.#abort.signal.throwIfAborted();
    for (const node of nodes) {
      if (!node.sublogCount || this.#random.chance(0.3)) node.sublogCount = this.#random.pick(SUBLOG_COUNTS);
      node.replayTaskCount = this.#random.pick(REPLAY_TASK_COUNTS);
    }
    await Promise.all(nodes.map((node) => node.start()));
  }

  /** A line of the timeline has the clock of the nodes' logs, and that of the histories. */
  note(text) {
    if (this.#abort.signal.aborted) return;
    const line = `${new Date().toISOString()} ${systemClock.monotonicMs().toFixed(1).padStart(9)} ms  ${text}`;
    appendFileSync(join(this.sandbox.dir, 'timeline.txt'), `${line}\n`);
    this.#onNote?.(line);
  }

  sleep(ms) {
    return sleep(ms, undefined, { signal: this.#abort.signal });
  }

  /** Polls for a truthy value, for `PATIENCE_MS` at most. The last error that `condition` threw explains a failure. */
  async eventually(what, condition) {
    const { signal } = this.#abort;
    const value = await waitFor(() => signal.aborted || condition(), { what, timeoutMs: PATIENCE_MS });
    signal.throwIfAborted();
    return value;
  }

  /** `eventually` for a fault, which other faults may hold up. Its limit is `PATIENCE_MS` after the round's end. */
  async until(condition) {
    for (;;) {
      const value = await condition();
      if (value) return value;
      await this.sleep(POLL_MS);
    }
  }

  /** A node that says that it leads. During a partition, that may be one that has been deposed. */
  leaderOf(group) {
    const claimOf = async (node) => ((await node.info()).raft_role === 'leader' ? node : Promise.reject());
    return this.until(() => Promise.any(group.nodes.map(claimOf)).catch(() => undefined));
  }

  /** Runs `action` on those of the nodes that still exist, once no other fault has their processes. */
  async claim(wanted, action) {
    while (wanted.some(({ isClaimed }) => isClaimed)) await this.sleep(POLL_MS);
    const nodes = wanted.filter(({ isRetired }) => !isRetired);
    for (const node of nodes) node.isClaimed = true;
    if (nodes.length > 0) await action(nodes);
    for (const node of nodes) node.isClaimed = false;
  }
}
