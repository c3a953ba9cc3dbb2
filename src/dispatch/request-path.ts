/*
 * The one path that every request takes:
 *
 * 1. Admit: find the command, and ask whether this client may send it now.
 * 2. Route: decide whether it runs here, on another node, or later.
 * 3. Gate: tie its reply to the open batch's ticket, so that the reply leaves only once what it saw has committed.
 * 4. Run: call the command.
 *
 * A node command sees no replicated state, and so goes from the first step to the last. A request that cannot go on has
 * changed nothing, and starts again from the first step when it is next tried.
 */

import { UNBLOCKED, type Wait } from '../commands/blocking.js';
import { leavesDatabase } from '../commands/data/keys.js';
import type { DataCommand } from '../commands/definition.js';
import { CROSS_SLOT, commandSlot, keysOf } from '../commands/key-positions.js';
import { skipsQueue } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import { costOfWait } from '../connection/block.js';
import type { BlockedClients } from '../connection/blocked-clients.js';
import type { Client } from '../connection/client.js';
import type { Clients } from '../connection/clients.js';
import { type Outcome, type Route, SERVE, WAIT } from '../connection/outcome.js';
import type { RedirectNotices } from '../connection/redirect-notices.js';
import { refusalShownTo } from '../connection/standalone-errors.js';
import type { Tracking } from '../connection/tracking/tracking.js';
import { discardedBecause } from '../connection/transaction.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { canBeTakenAgain } from '../proxy/forwardable.js';
import type { Forwarder } from '../proxy/forwarder.js';
import type { Batcher } from '../replication/batcher.js';
import type { Admission } from './admit/admission.js';
import type { Guard } from './admit/guard.js';
import type { Access, Command, Need, NodeContext, RoutedCommand } from './command.js';
import type { Observer } from './observe/observer.js';
import { ProxiedRequests } from './proxied-requests.js';
import type { Queueing } from './queueing.js';
import { accessOf, type Router } from './router.js';
import type { Runner } from './runner.js';

/** The key of one database may be here, and that of the other with the other group. */
const ACROSS_DATABASES = 'TRYAGAIN Keys of several databases during rehashing of slot';

/** The parts that do the steps. */
export interface PathSteps {
  /** Those that a client of `sentinel-port` can name. */
  readonly sentinelCommands: NodeContext['commands'];
  readonly admission: Admission;
  readonly forwarder: Forwarder;
  readonly router: Router;
  readonly queueing: Queueing;
  readonly runner: Runner;
  readonly tracking: Tracking;
  readonly notices: Pick<RedirectNotices, 'holdsNodeCommand'>;
}

export class RequestPath {
  /** That of the current data command. One object serves all, since the hot path allocates nothing for a command. */
  private readonly dataNeed = { slot: 0, access: 'read' as Access, spansSlots: false };
  private readonly fromProxies: ProxiedRequests;

  constructor(
    private readonly node: NodeContext,
    private readonly steps: PathSteps,
    private readonly clients: Clients,
    private readonly blocked: BlockedClients,
    guard: Guard,
    private readonly observer: Observer,
    private readonly reply: ReplyWriter,
  ) {
    this.fromProxies = new ProxiedRequests(node, steps.router, guard, reply, this);
  }

  take(client: Client, argv: Argv): Outcome {
    const { node, steps, observer } = this;
    // 1. Admit.
    const commands = client.portKind === 'sentinel' ? steps.sentinelCommands : node.commands;
    let command: Command;
    try {
      command = commands.resolve(argv);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      const named = commands.find(argv);
      observer.beginRequest(client, named);
      return this.refuseAdmission(client, named, error.message);
    }
    observer.beginRequest(client, command);
    observer.work.beforeCommand(client, command);
    client.info.lastCommand = command.name;
    const route = steps.admission.admit(client, command, argv);
    if (route !== SERVE) return route === WAIT ? 'parked' : this.refuseAdmission(client, command, route);

    // 2. Route, first among nodes. What a proxy has sent is never forwarded again, so no request can loop.
    if (client.fromProxy) return this.fromProxies.serve(client, client.fromProxy, command, argv);
    if (client.proxyReach === 'none' && !client.forwarded) return this.serveHere(client, command, argv);
    const slot = steps.forwarder.ledSlot(client, command, argv);
    if (slot >= 0 && command.kind === 'data')
      return this.serveSlot(client, command, argv, this.needOf(client, command, slot));
    const placement = steps.forwarder.place(client, command, argv);
    return placement === 'here' ? this.serveHere(client, command, argv) : placement;
  }

  serveHere(client: Client, command: Command, argv: Argv): Outcome {
    const { node, reply, observer } = this;
    const { transaction } = client.session;
    if (transaction && !skipsQueue(command)) {
      const route = this.steps.queueing.add(client, transaction, command, argv);
      if (route !== SERVE) return this.turnAway(client, undefined, route);
      reply.simple('QUEUED');
      return 'done';
    }
    if (client.block?.end === 'error') return this.turnAway(client, command, UNBLOCKED);
    if (command.kind === 'data')
      return this.serveSlot(client, command, argv, this.needOf(client, command, commandSlot(command, argv)));
    if (command.kind === 'node') {
      if (client.unsettled && !hasTrait(command, 'independent')) return 'blocked';
      if (this.steps.notices.holdsNodeCommand(client, command)) return 'parked';
      observer.onRun(client, command, argv, undefined);
      this.steps.runner.runNode(client, command, argv, reply, false);
      return 'done';
    }
    const need = command.need({ node, argv, reply, client, command });
    if (typeof need !== 'string' && !Buffer.isBuffer(need)) return this.serveSlot(client, command, argv, need);
    observer.onRun(client, command, argv, undefined);
    if (typeof need === 'string') return this.turnAway(client, command, need);
    reply.raw(need);
    return 'done';
  }

  private serveSlot(client: Client, command: DataCommand | RoutedCommand, argv: Argv, need: Need): Outcome {
    const { router, runner, tracking } = this.steps;
    const { slot, access } = need;
    const { database, tracker, noTouch, transaction } = client.session;

    const { unsettled } = client;
    const isRewindable = unsettled !== undefined || (client.proxyReach !== 'none' && !client.fromProxy);
    const isFinal = isRewindable && command.kind === 'routed' && !canBeTakenAgain(client, command);
    if (unsettled) {
      // A connection cannot be rewound while it waits to learn which database it has.
      const runsAlone = isFinal || unsettled.endsFinal || transaction?.selectsDatabase;
      if (runsAlone || unsettled.leader !== this.node.lifecycle.replica?.raft.workingLeader) return 'blocked';
    }

    // 2. Route, by the slot and then, while that moves key by key, by the keys.
    let route = router.route(client, slot, access, need.spansSlots);
    if (route !== SERVE && route !== WAIT && this.leavesToProxy(client, command, access)) return 'blocked';
    if (route !== SERVE) return this.turnAway(client, command, route, argv);
    const group = this.node.lifecycle.group!;
    const { replica } = group;
    const { batcher, state } = replica;
    if (need.isPrepared?.(group) === false) return 'parked';
    const keys = state.moves.isOpen(slot) ? (need.keys?.() ?? keysOf(command, argv)) : undefined;
    if (need.awaitsTokens) route = router.holdForMove(client);
    else if (keys && (need.leavesDatabase?.() ?? leavesDatabase(command, argv, database))) route = ACROSS_DATABASES;
    else if (keys) route = router.routeKeys(client, group, slot, keys, hasTrait(command, 'brings-key'), need.tokenKey);
    if (route !== SERVE) return this.turnAway(client, command, route, argv);

    // 3. Gate. From here on even an error is read from the keyspace, and so waits for the ticket.
    const { hiddenKeys } = state.executor;
    const ticket = batcher.ticket();
    const start = client.outbox.beginGated(batcher.gate, ticket);
    const recorder = client.fromProxy?.recorder;
    const changes = recorder || isFinal ? batcher.changeMark + client.outbox.actionCount : 0;
    if (keys && !need.isAboutSlot) route = router.routeByPresence(replica, slot, database, keys, access);

    // 4. Run.
    let wait: Wait | undefined;
    if (route !== SERVE) this.turnAway(client, command, route, argv);
    else {
      const { block } = client;
      this.observer.onRun(client, command, argv, ticket);
      if (command.kind === 'routed') wait = runner.runRouted(client, command, argv, slot, false);
      else {
        state.executor.marksUse = !noTouch;
        if (tracker) tracking.beforeCommand(tracker, command);
        wait = batcher.run(database, command, argv, this.reply, block?.end ? 'timed-out' : 'allowed', block?.wait);
        if (tracker) tracking.afterCommand(tracker, command, argv);
      }
    }

    // A rewind can restore a wait only for its first request. So none begins until the client's earlier ones are settled.
    if (wait && unsettled) return 'blocked';

    // Two things only a leader may do. It keeps a client waiting that a follower which is cut off would keep for ever.
    // And it says that a key has expired, since by its clock the key may live on, and even lose its deadline.
    let refusal: string | undefined;
    if (
      (wait && !replica.raft.workingLeader && (client.block?.isStranded || client.view.needsLeader)) ||
      (state.executor.hiddenKeys !== hiddenKeys && router.mustBeFresh(access))
    ) {
      this.reply.truncate(start);
      // A transaction that is sent elsewhere has selected nothing.
      client.session.database = database;
      if (this.leavesToProxy(client, command, access)) return 'blocked';
      refusal = router.redirect(slot);
    } else if (wait && !this.blocked.has(client))
      refusal = this.clients.memory.refusalFor(client, costOfWait(argv, wait));
    if (refusal !== undefined) this.turnAway(client, command, refusal, argv);
    const isDone = !wait || refusal !== undefined;
    // A proxy's client gets its real reply even if this node is about to lose the lead.
    if (isDone && recorder && ticket.leader && !hasTrait(command, 'proxy-only')) {
      const { requests } = client.totals;
      const { sequence } = client.fromProxy!;
      ticket.isProxied = true;
      if (batcher.changeMark + client.outbox.actionCount !== changes)
        recorder.record(requests, sequence, slot, this.reply.written, start);
      else recorder.hold(requests, sequence, access === 'write' ? CROSS_SLOT : slot, this.reply.written, start);
    } else if (isDone && isRewindable) {
      // The proxy may have been turned on since the client's earlier requests of this batch, which were not kept.
      const isPartOfBatch = !unsettled && client.outbox.hasEarlierFor(ticket, start);
      client.keepUntilSettled(batcher.gate, ticket, transaction, isFinal || isPartOfBatch || batcher.isOverfull);
    }
    // A transaction that was only about the connection or the node has happened, whatever becomes of the batch.
    const stands = isFinal && access === 'own-copy' && batcher.changeMark + client.outbox.actionCount === changes;
    this.endGated(client, batcher, start, stands ? undefined : slot);
    if (!wait || isDone) return 'done';
    this.blocked.add(replica, client, argv, wait);
    return 'blocked';
  }

  private needOf(client: Client, command: DataCommand, slot: number): Need {
    const need = this.dataNeed;
    need.slot = slot;
    need.access = accessOf(client, command);
    need.spansSlots = need.slot < 0;
    if (command.flags.includes('asking')) client.session.asking = 'now';
    return need;
  }

  /** Without a `slot`, no error takes the reply's place. */
  private endGated(client: Client, batcher: Batcher, start: number, slot: number | undefined): void {
    if (batcher.isOverfull) {
      // The batch is about to be refused, and its other commands are sent again. This one must not be.
      this.reply.truncate(start);
      this.reply.error(batcher.overfullError);
    } else if (slot !== undefined) client.outbox.endGated(start, slot);
    client.inbox.endWait();
    batcher.sealIfFull();
  }

  /** Has a read that this node's copy cannot answer placed again, once, if a proxy can then forward it. */
  private leavesToProxy(client: Client, command: Command, access: Access): boolean {
    if (access !== 'replica-read' || skipsQueue(command)) return false;
    if (client.proxyReach === 'none' || client.view.needsLeader) return false;
    client.view.needsLeader = true;
    this.clients.schedule(client);
    return true;
  }

  private turnAway(
    client: Client,
    command: Command | undefined,
    route: Exclude<Route, typeof SERVE>,
    argv?: Argv,
  ): Outcome {
    if (route === WAIT) return 'parked';
    const { tracker } = client.session;
    if (tracker && command && argv) this.steps.tracking.beforeRefusal(tracker, command, argv, route, this.reply);
    if (command?.kind === 'routed') command.onRefused?.(client);
    this.reply.error(refusalShownTo(client, route));
    return 'done';
  }

  private refuseAdmission(client: Client, command: Command | undefined, error: string): Outcome {
    const { session } = client;
    if (client.isOverflow) {
      this.clients.reject(client);
    } else if (command && hasTrait(command, 'runs-transaction')) {
      session.endTransaction();
      this.reply.error(discardedBecause(error));
    } else {
      if (session.transaction) session.transaction.isDoomed = true;
      this.reply.error(refusalShownTo(client, error));
    }
    return 'done';
  }
}
