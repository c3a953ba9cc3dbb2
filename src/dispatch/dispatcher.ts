import { isForPeers } from '../commands/kinds.js';
import { dropUnconfirmedIds } from '../connection/block.js';
import type { BlockedClients } from '../connection/blocked-clients.js';
import { type Client, NO_COMMAND } from '../connection/client.js';
import type { Clients } from '../connection/clients.js';
import type { Outcome } from '../connection/outcome.js';
import type { Tracking } from '../connection/tracking/tracking.js';
import { LOOKAHEAD_REQUESTS } from '../keyspace/lookahead.js';
import { clusterSecret } from '../net/credentials.js';
import { Argv } from '../protocol/argv.js';
import { ProtocolError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { ClientProxy } from '../proxy/proxy.js';
import type { Guard } from './admit/guard.js';
import type { NodeContext } from './command.js';
import type { Observer } from './observe/observer.js';
import type { RequestPath } from './request-path.js';

/** Clients get this much of a turn. The rest of their requests wait, so that heartbeats do not. */
const TURN_BUDGET_MS = 4;
/** One client's share before the next is served. */
const MAX_RUN_COMMANDS = 1024;
const MAX_RUN_REPLY_BYTES = 256 * 1024;
/** The requests of a client that has yet to authenticate wait while this much of its output is unread. */
const MAX_STRANGER_OUTPUT_BYTES = 16 * 1024;

/** `idle`: nothing to do until something arrives. `parked`: a request waits on the node's state. `more`: out of time. */
type RunEnd = 'idle' | 'parked' | 'more';

/**
 * Decides whose request is next, and sends it down the path. Each client's requests run in order, and all clients share
 * the time that a turn gives them.
 */
export class Dispatcher {
  private turnEndMs = 0;

  constructor(
    private readonly node: NodeContext,
    private readonly path: RequestPath,
    private readonly clients: Clients,
    private readonly blocked: BlockedClients,
    private readonly tracking: Tracking,
    private readonly guard: Guard,
    private readonly proxy: Pick<ClientProxy, 'checkLogin'>,
    private readonly observer: Observer,
    private readonly reply: ReplyWriter,
  ) {}

  serveClients(): void {
    const { clients, blocked, observer } = this;
    const { env } = this.node;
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
    const { clients, blocked } = this;
    const heldBefore = client.outbox.heldBytes;
    if (client.outputBytes > (client.isStranger ? MAX_STRANGER_OUTPUT_BYTES : clients.outputBoundFor(client)))
      return client.isClosing ? 'idle' : 'parked';
    client.info.activeAtMs = nowMs;
    if (client.block && !blocked.has(client)) dropUnconfirmedIds(client.block);
    const end = blocked.has(client) ? 'idle' : this.runRequests(client);
    // A client that has hung up must not be handed an element.
    if (client.inbox.hasEnded && client.fromProxy) blocked.wake(client, 'error');
    if (client.inbox.hasEnded && blocked.has(client)) {
      blocked.finish(client);
      client.closeAfterReplies();
    }
    if (client.info.lastCommand === NO_COMMAND) this.recogniseNode(client);
    client.account.wasServed = true;
    client.outbox.collect();
    clients.noteOutput(Math.max(0, client.outbox.heldBytes - heldBefore));
    client.checkOutputLimit(nowMs);
    client.flush();
    return client.isClosing ? 'idle' : end;
  }

  /** Without a password a node sends no login, so its first request may be a large one that is still arriving. */
  private recogniseNode(client: Client): void {
    const { commands, env } = this.node;
    const name = client.inbox.parked || client.portKind !== 'cluster' ? undefined : client.inbox.decoder.arrivingName;
    if (!name || clusterSecret(env.settings) !== '' || this.guard.isProtectedFrom(client.link.remoteAddress)) return;
    client.setNodeLink(isForPeers(commands.find(Argv.of([name]))));
  }

  private runRequests(client: Client): RunEnd {
    const { observer, blocked } = this;
    const replyLimit = client.outbox.heldBytes + MAX_RUN_REPLY_BYTES;
    observer.work.beforeDecoding(client);
    for (let count = 1; !client.isBusy && !client.isClosing; count++) {
      const argv = this.nextRequest(client);
      if (!argv) break;
      if (count % LOOKAHEAD_REQUESTS === 1) this.lookAhead(client, argv);
      const outcome = this.dispatch(client, argv);
      if (outcome !== 'done') {
        client.inbox.park(argv);
        return outcome === 'parked' ? 'parked' : 'idle';
      }
      observer.stats.commandsProcessed++;
      if (blocked.hasReadyKeys) this.serveBlocked(client);
      if (count >= MAX_RUN_COMMANDS || client.outbox.heldBytes + this.reply.length > replyLimit) return 'more';
      if (observer.markMs >= this.turnEndMs) return 'more';
    }
    return 'idle';
  }

  private lookAhead(client: Client, argv: Argv): void {
    const { replica } = this.node.lifecycle;
    // A follower is about to forward such a client's commands, and looks up none of their keys.
    if (client.forwarded && !replica?.core.leader) return;
    const end = client.inbox.decoder.endBehind(argv);
    if (end > argv.requestEnd) replica?.state.lookAhead(client.session.database, argv.buffer, argv.requestStart, end);
  }

  private nextRequest(client: Client): Argv | undefined {
    try {
      return client.nextRequest();
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.node.env.logger.debug(`closing client ${client.link.remoteAddress}: ${error.message}`);
      client.dismiss(`ERR ${error.message}`);
      return undefined;
    }
  }

  /** First come, first served, and before any other command can take what was just written. */
  private serveBlocked(current: Client | undefined): void {
    current?.outbox.collect();
    this.blocked.serveReady(this.node.lifecycle.replica!, this.resume);
  }

  private readonly resume = (waiter: Client): void => {
    const outcome = this.dispatch(waiter, waiter.inbox.parked!);
    waiter.outbox.collect();
    if (outcome === 'parked') this.blocked.wake(waiter);
    if (outcome !== 'done') return;
    waiter.inbox.park(undefined);
    this.clients.schedule(waiter);
  };

  private dispatch(client: Client, argv: Argv): Outcome {
    const { session, outbox } = client;
    this.observer.work.beforeRequest(argv, this.observer.markMs);
    const isSilent = session.replies !== 'on';
    if (isSilent) outbox.collect();
    this.reply.protocol = session.protocol;
    const outcome = this.path.take(client, argv);
    this.observer.endRequest(client, argv, outcome);
    // `CLIENT REPLY ON` and `RESET` answer, because they end the silence.
    if (isSilent && client.session.replies !== 'on') outbox.discard();
    this.tracking.afterRequest(client, outcome === 'done');
    if (outcome !== 'done') return outcome;
    client.totals.commands++;
    client.unsettled?.add(argv);
    client.view.needsLeader = false;
    if (session.login?.proof === 'password' && !client.fromProxy) this.proxy.checkLogin(client, session.login);
    this.guard.forgetRequest(client);
    if (client.block) this.blocked.finish(client);
    if (session.asking && !session.transaction) session.asking = session.asking === 'next' ? 'now' : undefined;
    if (session.replies === 'skip') session.replies = 'on';
    else if (session.replies === 'skip-next') session.replies = 'skip';
    return outcome;
  }
}
