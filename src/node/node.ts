import type { Config } from '../../config/config.js';
import { NO_NODE } from '../../raft/core/membership.js';
import { Turns, WAITING_TURN_MS } from '../../raft/runtime/turns.js';
import { Directory } from '../../raft/storage/directory.js';
import type { EventListener } from '../commands/events.js';
import { Stats } from '../commands/stats.js';
import { BlockedClients } from '../connection/blocked-clients.js';
import type { Client } from '../connection/client.js';
import { Clients } from '../connection/clients.js';
import { LogWaits } from '../connection/log-waits.js';
import { HandOverNotices } from '../connection/redirect-notices.js';
import { Watches } from '../connection/watches.js';
import { Guard } from '../dispatch/admit/guard.js';
import type { NodeServices } from '../dispatch/command.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import { Observer } from '../dispatch/observe/observer.js';
import { Router } from '../dispatch/router.js';
import { GroupLifecycle } from '../group/lifecycle.js';
import { allCommands } from '../handlers/all-commands.js';
import { Cells } from '../memory/cells.js';
import { type NodeEnvironment, randomHex } from '../net/environment.js';
import type { Host } from '../net/host.js';
import type { Link } from '../net/network.js';
import { ReplyWriter } from '../protocol/reply-writer.js';
import { ClientProxy } from '../proxy/proxy.js';
import { Broadcaster } from '../pubsub/broadcaster.js';
import { KeyspaceEvents } from '../pubsub/keyspace-events.js';
import { Subscriptions } from '../pubsub/subscriptions.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import { splitBySlot } from '../state/slot-splitter.js';
import { explainFault } from './faults.js';

const RUN_ID_DIGITS = 40;
/** A node that is stopping goes on redirecting until no client has needed that for this long. */
const QUIET_BEFORE_STOP_MS = 200;

/** A whole shardraft node on a host, real or simulated: its parts put together, its turn, and its end. */
export class ServerNode {
  readonly lifecycle: GroupLifecycle;
  readonly services: NodeServices;
  /** Resolves after a clean stop. Rejects after a fault, from which moment the node does and says nothing. */
  readonly stopped: Promise<void>;

  private readonly env: NodeEnvironment;
  private readonly clients: Clients;
  private readonly router: Router;
  private readonly proxy: ClientProxy;
  private readonly broadcaster: Broadcaster;
  private readonly subscriptions: Subscriptions;
  private readonly dispatcher: Dispatcher;
  private readonly notices: HandOverNotices;
  private settle = { resolve: (): void => {}, reject: (_: unknown): void => {} };
  private stopping: Promise<void> | undefined;

  private constructor(config: Config, address: string, directory: Directory, host: Host) {
    const { clock, network, logger, random, noteRarePath, memory, gauge } = host;
    this.stopped = new Promise((resolve, reject) => {
      this.settle = { resolve, reject };
    });
    const fail = (error: unknown): void => {
      turns.stop();
      this.settle.reject(explainFault(error, host.disk.location));
    };
    const turns = new Turns(clock, () => this.turn(), fail);
    const env = {
      settings: config.values,
      address,
      clock,
      network,
      logger,
      random,
      noteRarePath,
      memory,
      gauge,
      turns,
      fail,
    };
    const stats = new Stats();
    const reply = new ReplyWriter();
    const observer = new Observer(stats, reply, env);
    const cells = new Cells();
    const expectWork = (steps: number): void => lifecycle.group?.replica.state.executor.expectWork(steps);
    const subscriptions = new Subscriptions(cells, random, expectWork);
    const notifications = new KeyspaceEvents(env.settings, subscriptions, () => lifecycle.group?.replica.batcher);
    const events: EventListener = {
      onEvent: notifications.onEvent.bind(notifications),
      onStreamEdit: (keyRef, groupName) => blocked.noteStreamEdit(keyRef, groupName),
    };
    const lifecycle: GroupLifecycle = new GroupLifecycle(directory, { stats, events }, env);
    const guard = new Guard(env);
    const router = new Router(lifecycle, env);
    const blocked = new BlockedClients(cells, clock, (client) => clients.schedule(client), expectWork);
    const logWaits = new LogWaits(clock, turns);
    const proxy = new ClientProxy(lifecycle, (client) => clients.schedule(client), stats, env);
    const release = (client: Client): void => {
      client.session.endTransaction();
      blocked.finish(client);
      logWaits.end(client, 'error');
      subscriptions.removeAll(client);
      observer.monitors.remove(client);
    };
    const clients: Clients = new Clients(reply, router.redirect, release, guard, stats, env);
    const broadcaster = new Broadcaster(env);
    const run = { id: randomHex(random, RUN_ID_DIGITS), startedAtMs: clock.monotonicMs(), process: host.process };
    const shutDown = (handsOver: boolean): void => void this.stop(handsOver);
    const isStopping = (): boolean => this.stopping !== undefined;
    const services = {
      commands: allCommands,
      config,
      lifecycle,
      guard,
      router,
      proxy,
      clients,
      blocked,
      logWaits,
      watches: new Watches(cells, expectWork),
      subscriptions,
      broadcaster,
      stats,
      observer,
      env,
      run,
      shutDown,
      isStopping,
    };
    this.services = services;
    this.env = env;
    this.lifecycle = lifecycle;
    this.clients = clients;
    this.notices = new HandOverNotices(clients.all, env);
    this.router = router;
    this.proxy = proxy;
    this.broadcaster = broadcaster;
    this.subscriptions = subscriptions;
    this.dispatcher = new Dispatcher(services, reply);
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

  accept(link: Link): void {
    this.clients.accept(link);
  }

  /** Hands leadership over, lets the replies that are due go out, and closes. Each wait is bounded. */
  stop(handsOver: boolean): Promise<void> {
    this.stopping ??= this.drainAndClose(handsOver).then(this.settle.resolve, this.env.fail);
    return this.stopped;
  }

  private turn(): void {
    const { lifecycle, clients } = this;
    const { group } = lifecycle;
    group?.beginTurn();
    this.notices.review(group?.replica);
    this.env.turns.runAttempts();
    this.notices.reviewSlots(group?.replica);
    clients.enforceLimits();
    this.proxy.beginTurn();
    this.dispatcher.serveClients();
    this.proxy.endTurn();
    group?.endTurn(clients.pause !== undefined || this.router.isDraining);
    if (group) this.subscriptions.followSlots(group.replica.state.topology);
    this.broadcaster.flush(group?.replica);
    this.services.observer.monitors.flush();
    clients.flushPushed();
    lifecycle.checkRemoval();
    if (clients.pause || clients.runnable.size > 0 || group?.replica.state.keyspace.expiringCount)
      this.env.turns.wakeIn(WAITING_TURN_MS);
  }

  private async drainAndClose(handsOver: boolean): Promise<void> {
    const { turns } = this.env;
    // `SHUTDOWN` comes in the middle of a turn, with a batch still open.
    await Promise.resolve();
    if (handsOver) {
      await this.handOver();
      await this.sendClientsAway();
    }
    // From here on nothing new reaches the gate, even if this node wins an election.
    this.router.isDraining = true;
    await this.waitBriefly(() => !this.lifecycle.group?.replica.batcher.gate.heldTickets && this.proxy.isSettled);
    turns.stop();
    this.proxy.stop();
    const closed = this.lifecycle.stop();
    this.clients.closeIdle();
    await closed;
    // Only now does the sender of `SHUTDOWN` see the end, since it may start a node on the directory at once.
    this.clients.closeAll();
  }

  private async handOver(): Promise<void> {
    const { group } = this.lifecycle;
    if (!group?.replica.core.leader || group.replica.core.leader.bestSuccessor === NO_NODE) return;
    let isOver = false;
    group.replica.changes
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
    const { clients, router, lifecycle, env } = this;
    return this.waitBriefly(() => {
      if (lifecycle.group?.replica.otherLeaderAddress === undefined) return true;
      const isQuiet = env.clock.monotonicMs() - router.redirectedAtMs > QUIET_BEFORE_STOP_MS;
      return isQuiet && this.notices.haveAllLeft && ![...clients.runnable].some((client) => client.parked);
    });
  }

  private async waitBriefly(condition: () => boolean): Promise<void> {
    if (!condition())
      await this.env.turns.waitFor(condition, LEADER_WAIT_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs);
  }
}
