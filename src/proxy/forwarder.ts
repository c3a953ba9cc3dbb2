import { CROSS_SLOT, commandSlot, NO_KEYS } from '../commands/key-positions.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import { type ClientMemory, CONNECTION_BYTES, type Cost } from '../connection/client-memory.js';
import { type Outcome, type Route, SERVE, WAIT } from '../connection/outcome.js';
import { refusalShownTo } from '../connection/standalone-errors.js';
import type { TrackedCommand } from '../connection/tracking/links/marks.js';
import type { Tracking } from '../connection/tracking/tracking.js';
import { discardedBecause, type Transaction } from '../connection/transaction.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Replica } from '../replication/replica.js';
import { costOfBlocking, forwardBlocking } from './blocking.js';
import { DefinitionChange } from './definition-change.js';
import { FanOut } from './fan-out.js';
import { changesDefinitions, coversCluster, goesAlong, hasEffect, isForEveryGroup } from './forwardable.js';
import { Answer, ForwardedRequest } from './forwarded-request.js';
import { LocalCommands, type LocalRunner, MAX_LOCAL_COMMANDS, staysBehind } from './local-commands.js';
import type { Pipeline } from './pipeline.js';
import type { ClientProxy } from './proxy.js';
import { scanRequest } from './scan.js';
import { ProxyScope } from './scope.js';
import { costOfSplit, isSplittable, split } from './split.js';
import { forwardTransaction, RemoteWatch } from './transactions.js';

const OTHER_GROUP = 'CROSSSLOT The watched keys and the transaction must be in one shardgroup';
const LEASE_COST = { bytes: CONNECTION_BYTES, heapBytes: CONNECTION_BYTES };
const END_OF_SCAN = Buffer.from('*2\r\n$1\r\n0\r\n*0\r\n');

/** `here`: it runs on this node, as it would without a proxy. `blocked` waits for the client's forwarded commands. */
export type Placement = Outcome | 'here';

/** What this node would do with a command by itself. */
interface LocalRouter {
  readonly isDraining: boolean;
  misplacement(slot: number): string | undefined;
  route(client: Client, slot: number, access: 'own-copy'): Route;
  mustBeFresh(access: 'replica-read'): boolean;
}

/**
 * Decides for each command of a client whether it runs here or is forwarded, and in what form: as it is, split by slot,
 * sent to every group, or on a connection of its own. A command that runs here first waits for the client's forwarded
 * ones, unless the table says that it is independent of them, so the client sees its commands take effect in order.
 */
export class Forwarder {
  private readonly scopes: Readonly<Record<'group' | 'cluster', ProxyScope>>;
  /** That of the client whose command is being placed. */
  private scope: ProxyScope;
  private tracked: TrackedCommand | undefined;

  constructor(
    private readonly proxy: ClientProxy,
    private readonly lifecycle: GroupLifecycle,
    private readonly router: LocalRouter,
    private readonly memory: ClientMemory,
    private readonly runner: LocalRunner,
    private readonly reply: ReplyWriter,
    private readonly tracking: Pick<Tracking, 'describe'>,
  ) {
    const { settings } = proxy.env;
    this.scopes = { group: new ProxyScope(settings, false), cluster: new ProxyScope(settings, true) };
    this.scope = this.scopes.group;
  }

  /**
   * The commonest case, in short: the slot of a data command that this node leads, for a client that has nothing under way.
   * Such a command runs here. For any other this gives `NO_KEYS`, and `place` must be asked.
   */
  ledSlot(client: Client, command: AnyCommand, argv: Argv): number {
    const { session, forwarded } = client;
    const { replica } = this.lifecycle;
    if (command.kind !== 'data' || !replica?.raft.workingLeader || replica.state.moves.modes) return NO_KEYS;
    if (session.transaction || session.replies !== 'on' || !session.login?.proxyCheck) return NO_KEYS;
    if (client.block || (forwarded && (!forwarded.isIdle || this.proxy.pipelineOf(client).holdsClient))) return NO_KEYS;
    const slot = commandSlot(command, argv);
    return slot >= 0 && replica.state.topology.ownerOf(slot) === 'ours' ? slot : NO_KEYS;
  }

  place(client: Client, command: AnyCommand, argv: Argv): Placement {
    this.tracked = this.tracking.describe(client, command, argv);
    this.scope = client.proxyReach === 'cluster' ? this.scopes.cluster : this.scopes.group;
    const placement = this.choosePlace(client, command, argv);
    this.tracked = undefined;
    return placement;
  }

  private choosePlace(client: Client, command: AnyCommand, argv: Argv): Placement {
    const { proxy } = this;
    const { replica } = this.lifecycle;
    const { session } = client;
    if (client.forwarded && proxy.pipelineOf(client).holdsClient) return 'blocked';
    if (client.block?.end === 'error') return 'here';
    // The far end would take it for this proxy's own, and check no rights. Here it is refused.
    if (hasTrait(command, 'proxy-only')) return here(client);
    if (hasTrait(command, 'runs-transaction')) return this.placeExec(client, replica);
    if (session.transaction) return hasTrait(command, 'ends-session') ? here(client) : 'here';
    if (hasTrait(command, 'watches') && session.remoteWatch) return this.placeWatch(client, command, argv);
    // A connection that has shown no password counts as a login only once it wants data.
    if (session.login && (command.kind !== 'node' || changesDefinitions(command)))
      proxy.checkLogin(client, session.login);
    // A client that says ASKING follows redirects by itself.
    if (!replica || client.proxyReach === 'none' || session.asking) return here(client);
    if (command.kind === 'data') {
      if (command.anyNode || command.flags.includes('asking')) return here(client);
      return command.keys
        ? this.placeKeyed(client, replica, command, argv)
        : this.placeKeyless(client, replica, command, argv);
    }
    if (hasTrait(command, 'watches')) return session.watch ? here(client) : this.placeWatch(client, command, argv);
    if (command.kind === 'routed' && command.keys) return this.placeKeyed(client, replica, command, argv);
    if (isForEveryGroup(command)) return this.placeKeyless(client, replica, command, argv);
    // A standalone port publishes to any sharded channel by itself.
    const goesToOwner = hasTrait(command, 'publishes') && command.keys && !client.isStandalone;
    if (goesToOwner && this.scope.isRemote(replica, commandSlot(command, argv)))
      return this.forward(client, argv, commandSlot(command, argv), true);
    return hasTrait(command, 'independent') ? 'here' : here(client);
  }

  private placeKeyed(client: Client, replica: Replica, command: AnyCommand, argv: Argv): Placement {
    const slot = commandSlot(command, argv);
    const writes = hasEffect(command);
    if (slot === CROSS_SLOT && this.router.misplacement(slot) !== undefined) {
      if (!this.scope.isClusterWide || !isSplittable(command, argv)) return here(client);
      return this.whenRoom(client, (pipeline) => {
        this.requireRoom(client, costOfSplit(argv));
        split(pipeline, command, argv, replica.state.executor);
      });
    }
    if (this.scope.isBeyond(replica, slot) || (!writes && this.scope.readsOwnCopy(client, replica, slot, command)))
      return here(client);
    // A script that meets a moving slot is stopped and undone, and only a forwarded command is then sent again.
    const mayMeetMove = command.kind === 'routed' && client.isStandalone && replica.state.moves.modes !== undefined;
    if (!mayMeetMove && this.scope.servesAtOnce(client, replica, slot)) return 'here';
    if (!command.flags.includes('blocking')) return this.forward(client, argv, slot, writes);
    return this.block(client, command, argv, slot, writes);
  }

  private placeKeyless(client: Client, replica: Replica, command: AnyCommand, argv: Argv): Placement {
    const { proxy } = this;
    const { env } = proxy;
    const route = this.awaitTopology(client, replica);
    if (route !== SERVE) return route === WAIT ? 'parked' : this.refuse(route);
    const spansGroups = this.scope.spansGroups(replica);
    const isRead = command.kind === 'data' && !command.flags.includes('write');
    // A node command does not pass the gate, so only forwarding takes it through a change of leader.
    const isLeadersOwn = replica.raft.workingLeader !== undefined && client.session.replies === 'on';
    if (
      !spansGroups &&
      command.kind !== 'node' &&
      (isLeadersOwn || (isRead && this.scope.readsOwnCopy(client, replica, NO_KEYS, command)))
    )
      return here(client);
    if (spansGroups && hasTrait(command, 'scans-slots'))
      return this.whenIdle(client, (pipeline) => scan(pipeline, replica, argv));
    if (!isForEveryGroup(command) || (!spansGroups && command.kind === 'data'))
      return this.forward(client, argv, NO_KEYS, hasEffect(command));
    // A client that changes its own password must first have been accepted everywhere, or it would lock itself out.
    if (hasTrait(command, 'changes-users') && proxy.logins.areDueFor(client.session.login!)) return 'parked';
    return this.whenIdle(client, (pipeline) => {
      if (changesDefinitions(command))
        new DefinitionChange(pipeline, replica, command, argv, spansGroups, env.settings.electionTimeoutMs).start();
      else new FanOut(pipeline, replica, command, argv, spansGroups, env.random).start();
      if (client.inbox.hasEnded) pipeline.onHangUp();
    });
  }

  /** For a command that covers the cluster, which a node cannot place until it knows all groups. */
  private awaitTopology(client: Client, { knowsTopology }: Replica): Route {
    const route = this.scope.isClusterWide && !knowsTopology ? this.router.route(client, NO_KEYS, 'own-copy') : SERVE;
    return typeof route === 'string' ? refusalShownTo(client, route) : route;
  }

  /** Even the leader watches through a connection, so that a watch and its `EXEC` always take one way. */
  private placeWatch(client: Client, command: AnyCommand, argv: Argv): Placement {
    const { router, proxy, memory } = this;
    const { replica } = this.lifecycle;
    const { session } = client;
    const slot = commandSlot(command, argv);
    const isRefused =
      slot === CROSS_SLOT ? router.misplacement(slot) !== undefined : this.scope.isBeyond(replica, slot);
    if (isRefused && !session.remoteWatch) return here(client);
    return this.whenIdle(client, (pipeline) => {
      const shortage = session.remoteWatch ? undefined : memory.refusalFor(client, LEASE_COST);
      const watch = RemoteWatch.of(session) ?? new RemoteWatch(slot, proxy.upstreams);
      session.remoteWatch = watch;
      const isElsewhere = isRefused || !this.scope.shareGroup(replica, slot, watch.slot);
      const error = isElsewhere ? OTHER_GROUP : shortage;
      if (error !== undefined) {
        watch.break();
        throw new CommandError(error);
      }
      watch.watch(pipeline, command, argv);
    });
  }

  private placeExec(client: Client, replica: Replica | undefined): Placement {
    const { session } = client;
    const { transaction } = session;
    const remoteWatch = RemoteWatch.of(session);
    if (remoteWatch && client.unsettled) return 'blocked';
    if (!transaction || transaction.isDoomed || session.watch) return here(client);
    const { slot, commands } = transaction;
    const route =
      replica?.knowsTopology === false && commands.some(coversCluster) ? this.awaitTopology(client, replica) : SERVE;
    if (route === WAIT) return 'parked';
    if (route !== SERVE) {
      session.endTransaction();
      return this.refuse(route);
    }
    const isCrossSlot = slot === CROSS_SLOT && this.router.misplacement(slot) !== undefined;
    if (isCrossSlot) return here(client);
    if (!remoteWatch && (!replica || this.staysHere(client, replica, transaction))) return here(client);
    const error = this.whyNotForwarded(client, replica, transaction, remoteWatch);
    const isMixed = commands.some((command) => staysBehind(client, command));
    if (error === undefined && !remoteWatch && !isMixed && this.scope.servesAtOnce(client, replica!, slot))
      return 'here';
    if (error !== undefined) {
      if (!remoteWatch && !this.isPartial(replica, transaction) && this.scope.leads(replica!, slot))
        return here(client);
      session.endTransaction();
      return this.refuse(discardedBecause(error));
    }
    const writes = commands.some(hasEffect);
    const send = (pipeline: Pipeline): void => {
      session.transaction = undefined;
      const local = isMixed ? new LocalCommands(client, transaction, this.runner) : undefined;
      if (remoteWatch) remoteWatch.exec(pipeline, local?.rest ?? transaction, writes, local);
      else forwardTransaction(pipeline, local?.rest ?? transaction, writes, local);
    };
    // An earlier command that is sent again after a `SELECT` has taken hold would run in the wrong database.
    return remoteWatch || isMixed || transaction.selectsDatabase
      ? this.whenIdle(client, send)
      : this.whenRoom(client, send);
  }

  private staysHere(client: Client, replica: Replica, { slot, commands, writes, isWide }: Transaction): boolean {
    if (client.proxyReach === 'none' || client.session.asking || this.scope.isBeyond(replica, slot)) return true;
    if (slot === NO_KEYS && !commands.some((each) => each.kind !== 'node' || isForEveryGroup(each))) return true;
    // A follower that finds that only the leader can answer has used the transaction up by then.
    const mayNeedLeader = this.router.mustBeFresh('replica-read');
    return !writes && !isWide && !mayNeedLeader && this.scope.readsOwnCopy(client, replica, slot);
  }

  private whyNotForwarded(
    client: Client,
    replica: Replica | undefined,
    transaction: Transaction,
    watch?: RemoteWatch,
  ): string | undefined {
    if (this.isPartial(replica, transaction)) return 'a command for every shardgroup cannot be part of a transaction';
    const local = transaction.commands.filter((command) => !goesAlong(client, command));
    const bound = local.find((command) => !staysBehind(client, command));
    if (bound) return `'${bound.name}' cannot be part of a transaction that the proxy forwards`;
    if (local.length > MAX_LOCAL_COMMANDS)
      return `a transaction that is forwarded holds ${MAX_LOCAL_COMMANDS} commands about the connection or the node at most`;
    return watch && !this.scope.shareGroup(replica, transaction.slot, watch.slot) ? OTHER_GROUP : undefined;
  }

  /** Whether it has a command that would cover one group, where the client expects the cluster. */
  private isPartial(replica: Replica | undefined, { commands }: Transaction): boolean {
    return replica !== undefined && this.scope.spansGroups(replica) && commands.some(coversCluster);
  }

  private forward(client: Client, argv: Argv, slot: number, writes: boolean): Placement {
    const { proxy, router } = this;
    if (router.isDraining) return 'parked';
    if (client.unsettled) return 'blocked';
    const pipeline = proxy.pipelineOf(client);
    if (!pipeline.hasRoom) return 'blocked';
    const request = new ForwardedRequest(argv.buffer, argv.requestStart, argv.requestEnd, slot, writes, undefined);
    if (proxy.upstreams.isFull(proxy.routes.addressOf(request))) return 'parked';
    pipeline.tracked = this.tracked;
    pipeline.forward(request);
    return 'done';
  }

  private block(client: Client, command: AnyCommand, argv: Argv, slot: number, writes: boolean): Placement {
    // What `$` meant on this node counts only if this node was still the leader then.
    if (client.block?.wait.pinnedIds && client.block.firstRun.verdict === 'held') return 'parked';
    return this.whenIdle(client, (pipeline) => {
      if (client.inbox.hasEnded && writes) {
        client.closeAfterReplies();
        return;
      }
      this.requireRoom(client, costOfBlocking(command, argv));
      forwardBlocking(pipeline, command, argv, { slot, writes }, () => this.proxy.env.clock.monotonicMs());
      if (client.inbox.hasEnded) pipeline.onHangUp();
    });
  }

  private whenIdle(client: Client, send: (pipeline: Pipeline) => void): Placement {
    return client.forwarded?.isIdle === false ? 'blocked' : this.whenRoom(client, send);
  }

  private whenRoom(client: Client, send: (pipeline: Pipeline) => void): Placement {
    if (this.router.isDraining) return 'parked';
    if (client.unsettled) return 'blocked';
    const pipeline = this.proxy.pipelineOf(client);
    if (!pipeline.hasRoom) return 'blocked';
    pipeline.tracked = this.tracked;
    try {
      send(pipeline);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      this.reply.error(error.message);
    }
    return 'done';
  }

  private requireRoom(client: Client, cost: Cost): void {
    const refusal = this.memory.refusalFor(client, cost);
    if (refusal !== undefined) throw new CommandError(refusal);
  }

  private refuse(error: string): Placement {
    this.reply.error(error);
    return 'done';
  }
}

/** Runs it here once the client's forwarded commands are answered, so that it overtakes none. */
function here({ forwarded }: Client): Placement {
  return forwarded?.isIdle === false ? 'blocked' : 'here';
}

function scan(pipeline: Pipeline, { state }: Replica, argv: Argv): void {
  const request = scanRequest(argv, state.topology);
  pipeline.holdsClient = true;
  if (request) pipeline.forward(request);
  else pipeline.answerNow(pipeline.answers.expect(new Answer()), END_OF_SCAN);
}
