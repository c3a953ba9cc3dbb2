import type { Config } from '../../config/config.js';
import { NO_NODE } from '../../raft/core/membership.js';
import { Turns } from '../../raft/runtime/turns.js';
import { Directory } from '../../raft/storage/directory.js';
import type { PortKind } from '../connection/port-kind.js';
import { LatencyMonitor } from '../dispatch/observe/latency-monitor.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Host } from '../net/host.js';
import type { Link } from '../net/network.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import { splitBySlot } from '../state/slot-splitter.js';
import { explainFault } from './faults.js';
import { assemble, type NodeParts } from './parts.js';
import { runTurn } from './turn.js';
import { TurnTrace } from './turn-trace.js';

/** A node that is stopping goes on redirecting until no client has needed that for this long. */
const QUIET_BEFORE_STOP_MS = 200;

/** A whole shardraft node on a host, real or simulated, from its start to its end. parts.ts builds it, and turn.ts runs it. */
export class ServerNode {
  readonly lifecycle: GroupLifecycle;
  readonly parts: NodeParts;
  /** Resolves after a clean stop. Rejects after a fault, from which moment the node does and says nothing. */
  readonly stopped: Promise<void>;
  /** Called when a clean stop begins. */
  onStopping = (): void => {};

  private readonly env: NodeEnvironment;
  private readonly trace: TurnTrace;
  private settle = { resolve: (): void => {}, reject: (_: unknown): void => {} };
  private stopping: Promise<void> | undefined;

  private constructor(config: Config, address: string, directory: Directory, host: Host) {
    const { disk, process, ...outside } = host;
    this.stopped = new Promise((resolve, reject) => {
      this.settle = { resolve, reject };
    });
    const fail = (error: unknown): void => {
      turns.stop();
      this.settle.reject(explainFault(error, disk.location));
    };
    const turns = new Turns(host.clock, () => this.turn(), fail);
    const latency = new LatencyMonitor(config.values, host.clock);
    this.env = { ...outside, settings: config.values, address, turns, fail, noteLatency: latency.noteSince };
    this.parts = assemble(this.env, config, directory, {
      process,
      latency,
      shutDown: (transfersLeadership) => void this.stop(transfersLeadership),
      isStopping: () => this.stopping !== undefined,
    });
    this.lifecycle = this.parts.lifecycle;
    this.trace = new TurnTrace(this.parts);
  }

  /** Locks and checks the data directory. `address` is where peers and clients are told to find this node. */
  static async open(config: Config, address: string, host: Host): Promise<ServerNode> {
    let directory: Directory | undefined;
    try {
      directory = await Directory.open(host.disk, { settings: config.values, splitter: splitBySlot });
      const node = new ServerNode(config, address, directory, host);
      await node.lifecycle.resume();
      return node;
    } catch (error) {
      await directory?.close();
      throw explainFault(error, host.disk.location);
    }
  }

  /** Takes the first turn. Until then the node is silent, so one that cannot listen never speaks for its group. */
  start(): void {
    this.env.turns.wake();
  }

  accept(link: Link, portKind: PortKind = 'cluster'): void {
    if (this.stopping && portKind === 'standalone') link.destroy();
    else this.parts.clients.accept(link, portKind);
  }

  /** Transfers leadership, lets the replies that are due go out, and closes. Each wait is bounded. */
  stop(transfersLeadership: boolean): Promise<void> {
    this.stopping ??= this.drainAndClose(transfersLeadership).then(this.settle.resolve, this.env.fail);
    return this.stopped;
  }

  private turn(): void {
    runTurn(this.parts);
    this.trace.afterTurn();
  }

  private async drainAndClose(transfersLeadership: boolean): Promise<void> {
    const { turns, router, proxy, clients } = this.parts;
    // `SHUTDOWN` comes in the middle of a turn, with a batch still open.
    await Promise.resolve();
    // The standalone port has no redirects, so its clients are answered while this node still leads.
    this.onStopping();
    const areAnswered = clients.closeStandalone();
    if (!areAnswered()) await this.waitBriefly(areAnswered);
    if (transfersLeadership) {
      await this.transferLeadership();
      await this.sendClientsAway();
    }
    // From here on nothing new reaches the gate, even if this node wins an election.
    router.isDraining = true;
    await this.waitBriefly(() => !this.lifecycle.replica?.batcher.gate.heldTickets && proxy.isSettled && areAnswered());
    turns.stop();
    proxy.stop();
    this.parts.pubsub.stop();
    const closed = this.lifecycle.stop();
    clients.closeIdle();
    await closed;
    // Only now does the sender of `SHUTDOWN` see the end, since it may start a node on the directory at once.
    clients.closeAll();
  }

  private async transferLeadership(): Promise<void> {
    const { replica } = this.lifecycle;
    if (!replica?.core.leader || replica.core.leader.bestSuccessor === NO_NODE) return;
    let isOver = false;
    replica.changes
      .transferLeadership(NO_NODE)
      .catch((error: Error) => this.env.logger.warn(`could not hand leadership over: ${error.message}`))
      .finally(() => {
        isOver = true;
        this.env.turns.wake();
      });
    await this.waitBriefly(() => isOver);
  }

  /** A client whose connection closes under a command cannot know that it did not run. One that gets `-MOVED` can. */
  private sendClientsAway(): Promise<void> {
    const { clients, router, notices, lifecycle, env } = this.parts;
    return this.waitBriefly(() => {
      if (lifecycle.replica?.otherLeaderAddress === undefined) return true;
      const isQuiet = env.clock.monotonicMs() - router.redirectedAtMs > QUIET_BEFORE_STOP_MS;
      return isQuiet && notices.haveAllLeft && ![...clients.runnable].some((client) => client.inbox.parked);
    });
  }

  private async waitBriefly(condition: () => boolean): Promise<void> {
    if (!condition())
      await this.env.turns.waitFor(condition, LEADER_WAIT_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs);
  }
}
