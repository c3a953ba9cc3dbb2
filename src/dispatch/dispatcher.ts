import { dropUnconfirmedIds } from '../connection/blocked-clients.js';
import { type Client, NO_COMMAND } from '../connection/client.js';
import { TOO_MANY_CLIENTS } from '../connection/clients.js';
import { discardedBecause } from '../handlers/connection/transactions.js';
import { LOOKAHEAD_REQUESTS } from '../keyspace/lookahead.js';
import { clusterSecret } from '../net/credentials.js';
import { Argv } from '../protocol/argv.js';
import { CommandError, ProtocolError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { Forwarder } from '../proxy/forwarder.js';
import { lacksHeapFor, TOO_MANY_FOR_HEAP } from './admit/request-heap.js';
import { type Command, canWrite, type NodeServices } from './command.js';
import { CommandRunner, type Outcome } from './command-runner.js';
import { RequestWork } from './request-work.js';
import { SERVE, WAIT } from './router.js';

/** Clients get this much of a turn. The rest of their requests wait, so that heartbeats do not. */
const TURN_BUDGET_MS = 4;
/** One client's share before the next is served. */
const MAX_RUN_COMMANDS = 1024;
const MAX_RUN_REPLY_BYTES = 256 * 1024;
/** The requests of a client that has yet to authenticate wait while this much of its output is unread. */
const MAX_STRANGER_OUTPUT_BYTES = 16 * 1024;

/** `idle`: nothing to do until something arrives. `parked`: a request waits on the node's state. `more`: out of time. */
type RunEnd = 'idle' | 'parked' | 'more';

/** Runs clients' requests, each client's in order, within the time that a turn gives them. */
export class Dispatcher {
  private readonly runner: CommandRunner;
  private readonly forwarder: Forwarder;
  private readonly work: RequestWork;
  private turnEndMs = 0;

  constructor(
    private readonly services: NodeServices,
    private readonly reply: ReplyWriter,
  ) {
    this.runner = new CommandRunner(services, reply);
    this.forwarder = new Forwarder(services, reply);
    this.work = new RequestWork(services.lifecycle);
    services.observer.work = this.work;
    reply.onGrow = (bytes) => this.work.beforeReply(bytes);
  }

  serveClients(): void {
    const { clients, env, blocked, lifecycle, guard, observer, proxy, watches } = this.services;
    guard.review(lifecycle.replica, clients.all);
    if (proxy.isOn) proxy.logins.followGroups(clients.all);
    watches.check(lifecycle.replica);
    blocked.check(lifecycle.replica);
    if (blocked.hasReadyKeys) {
      observer.markMs = env.clock.monotonicMs();
      this.serveBlocked(undefined);
    }
    if (clients.runnable.size === 0) return;
    let nowMs = env.clock.monotonicMs();
    this.turnEndMs = nowMs + TURN_BUDGET_MS;
    // Those that are not done go to the back, and are met again in the next turn.
    let left = clients.runnable.size;
    for (const client of clients.runnable) {
      if (left-- === 0) break;
      if (nowMs >= this.turnEndMs) {
        env.noteRarePath('clients ran out of time');
        env.turns.wake();
        break;
      }
      clients.runnable.delete(client);
      observer.markMs = nowMs;
      const end = this.serve(client, nowMs);
      if (end === 'more') clients.schedule(client);
      else if (end === 'parked') clients.runnable.add(client);
      clients.evictIfNeeded();
      nowMs = env.clock.monotonicMs();
    }
  }

  private serve(client: Client, nowMs: number): RunEnd {
    const { clients, blocked } = this.services;
    const heldBefore = client.outbox.heldBytes;
    if (client.outputBytes > (client.isStranger ? MAX_STRANGER_OUTPUT_BYTES : clients.outputBoundFor(client)))
      return client.isClosing ? 'idle' : 'parked';
    client.activeAtMs = nowMs;
    if (client.block && !blocked.has(client)) dropUnconfirmedIds(client.block);
    const end = blocked.has(client) ? 'idle' : this.runRequests(client);
    // A client that has hung up must not be handed an element.
    if (client.inputEnded && client.relay) blocked.wake(client, 'error');
    if (client.inputEnded && blocked.has(client)) {
      blocked.finish(client);
      client.isClosing = true;
    }
    if (client.lastCommand === NO_COMMAND) this.recogniseNode(client);
    client.wasServed = true;
    client.outbox.collect();
    clients.noteOutput(Math.max(0, client.outbox.heldBytes - heldBefore));
    client.checkOutputLimit(nowMs);
    client.flush();
    return client.isClosing ? 'idle' : end;
  }

  /** Without a password a node sends no login, so its first request may be a large one that is still arriving. */
  private recogniseNode(client: Client): void {
    const { commands, env, guard } = this.services;
    const name = client.arrivingCommandName;
    if (!name || clusterSecret(env.settings) !== '' || guard.isProtectedFrom(client.link.remoteAddress)) return;
    const command = commands.find(Argv.of([name]));
    client.isNodeLink = command?.kind === 'node' && command.forPeers === true;
  }

  private runRequests(client: Client): RunEnd {
    const { observer, stats, blocked } = this.services;
    const replyLimit = client.outbox.heldBytes + MAX_RUN_REPLY_BYTES;
    this.work.beforeDecoding(client);
    for (let count = 1; !client.isBusy && !client.isClosing; count++) {
      const argv = this.nextRequest(client);
      if (!argv) break;
      if (count % LOOKAHEAD_REQUESTS === 1) this.lookAhead(client, argv);
      const outcome = this.dispatch(client, argv);
      if (outcome !== 'done') {
        client.parked = argv;
        return outcome === 'parked' ? 'parked' : 'idle';
      }
      stats.commandsProcessed++;
      if (blocked.hasReadyKeys) this.serveBlocked(client);
      if (count >= MAX_RUN_COMMANDS || client.outbox.heldBytes + this.reply.length > replyLimit) return 'more';
      if (observer.markMs >= this.turnEndMs) return 'more';
    }
    return 'idle';
  }

  private lookAhead(client: Client, argv: Argv): void {
    const end = client.inputEndBehind(argv);
    if (end > argv.requestEnd)
      this.services.lifecycle.replica?.state.keyspace.store.lookahead.scan(argv.buffer, argv.requestStart, end);
  }

  private nextRequest(client: Client): Argv | undefined {
    try {
      return client.nextRequest();
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.services.env.logger.debug(`closing client ${client.link.remoteAddress}: ${error.message}`);
      client.dismiss(`ERR ${error.message}`);
      return undefined;
    }
  }

  /** First come, first served, and before any other command can take what was just written. */
  private serveBlocked(current: Client | undefined): void {
    const { blocked, lifecycle } = this.services;
    current?.outbox.collect();
    blocked.serveReady(lifecycle.replica!, this.resume);
  }

  private readonly resume = (waiter: Client): void => {
    const outcome = this.dispatch(waiter, waiter.parked!);
    waiter.outbox.collect();
    if (outcome === 'parked') this.services.blocked.wake(waiter);
    if (outcome !== 'done') return;
    waiter.parked = undefined;
    this.services.clients.schedule(waiter);
  };

  private dispatch(client: Client, argv: Argv): Outcome {
    const { session, outbox } = client;
    this.work.beforeRequest(argv, this.services.observer.markMs);
    const isSilent = session.replies !== 'on';
    if (isSilent) outbox.collect();
    this.reply.protocol = session.protocol;
    const outcome = this.resolveAndRun(client, argv);
    this.services.observer.endRequest(client, argv, outcome);
    // `CLIENT REPLY ON` and `RESET` answer, because they end the silence.
    if (isSilent && client.session.replies !== 'on') outbox.discard();
    if (outcome !== 'done') return outcome;
    client.needsLeader = false;
    if (session.login?.proof === 'password') this.checkLogin(client);
    client.loginRound = undefined;
    if (client.block) this.services.blocked.finish(client);
    if (session.asking && !session.transaction) session.asking = session.asking === 'next' ? 'now' : undefined;
    if (session.replies === 'skip') session.replies = 'on';
    else if (session.replies === 'skip-next') session.replies = 'skip';
    return outcome;
  }

  private checkLogin({ session, relay }: Client): void {
    const { proxy } = this.services;
    if (proxy.isOn && !relay) proxy.logins.begin(session.login!);
  }

  private resolveAndRun(client: Client, argv: Argv): Outcome {
    const { clients, commands, guard, observer, proxy } = this.services;
    let command: Command;
    try {
      command = commands.resolve(argv);
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      observer.beginRequest(client, commands.find(argv));
      return this.refuse(client, argv, error.message);
    }
    observer.beginRequest(client, command);
    this.work.beforeCommand(client, command);
    client.lastCommand = command.name;
    const isForPeers = command.kind === 'node' && command.forPeers;
    if (client.isOverflow && !isForPeers) return this.refuse(client, argv, TOO_MANY_CLIENTS);
    if (lacksHeapFor(this.services, client, command, argv)) return this.refuse(client, argv, TOO_MANY_FOR_HEAP);
    const admission = guard.admit(client, command, argv);
    if (admission !== SERVE) return admission === WAIT ? 'parked' : this.refuse(client, argv, admission);
    if (client.subscribed && client.protocol === 2 && !(command.kind === 'node' && command.suitsSubscribers)) {
      const allowed = '(P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET';
      return this.refuse(
        client,
        argv,
        `ERR Can't execute '${command.name}': only ${allowed} are allowed in this context`,
      );
    }
    if (clients.pause && !isForPeers && (!clients.pause.writesOnly || mayWrite(client, command))) return 'parked';
    if (client.relay) return client.relay.run(client, command, argv, this.runner, this.services, this.reply);
    const placement = proxy.isOn || client.pipeline ? this.forwarder.place(client, command, argv) : 'here';
    return placement === 'here' ? this.runner.run(client, command, argv) : placement;
  }

  private refuse(client: Client, argv: Argv, error: string): Outcome {
    const { session } = client;
    if (client.isOverflow) {
      this.services.clients.reject(client);
    } else if (argv.is(0, 'exec')) {
      session.endTransaction();
      this.reply.error(discardedBecause(error));
    } else {
      if (session.transaction) session.transaction.isDoomed = true;
      this.reply.error(error);
    }
    return 'done';
  }
}

function mayWrite({ session }: Client, command: Command): boolean {
  const { name } = command;
  if (name === 'exec') return session.transaction?.writes === true;
  return canWrite(command) || name === 'publish' || name === 'spublish';
}
