// What another node's proxy sends takes the same path as any request, with three checks before it. Its login was judged by
// that node's users, and is judged again by this group's. It must not overtake one that was refused. And it must not run
// once its proxy may have been told that it never will.

import { ClaimEdit } from '../cluster/moves/claim-edit.js';
import { UNBLOCKED } from '../commands/blocking.js';
import { commandSlot, NO_KEYS } from '../commands/key-positions.js';
import { isForPeers, skipsQueue } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import { type Outcome, type Route, SERVE, WAIT } from '../connection/outcome.js';
import type { ProxyConnection } from '../connection/proxy-connection.js';
import type { Argv } from '../protocol/argv.js';
import { isRefusal } from '../protocol/error-codes.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { OUT_OF_TURN, SESSION_ENDED } from '../proxy/errors.js';
import { hasEffect, isForEveryGroup } from '../proxy/forwardable.js';
import type { Guard } from './admit/guard.js';
import type { Command, NodeCommand, NodeContext, RoutedCommand } from './command.js';
import type { Router } from './router.js';

/** A transaction is refused as a whole, at its `EXEC`. */
function needsNoLogin({ session }: Client, command: Command): boolean {
  return session.transaction ? !skipsQueue(command) : hasTrait(command, 'needs-no-login') || isForPeers(command);
}

/** Whether the reply takes or refuses a login that this group has not accepted before. `RAFT.PROXY.LOGIN` always does. */
function judgesLogin(client: Client, command: Command): boolean {
  const { claim, refusal } = client.session.login ?? {};
  if (refusal !== undefined && !needsNoLogin(client, command)) return true;
  const isQueued = client.session.transaction !== undefined && !skipsQueue(command);
  return claim?.kind === 'password' && command.kind !== 'node' && !isQueued;
}

/** A node command with an effect, as one that runs in the batch like a transaction of its own. So its reply is kept. */
function asRouted(command: NodeCommand): RoutedCommand {
  const { runInTransaction } = command;
  return {
    ...command,
    kind: 'routed',
    need: ({ argv }) => ({ slot: commandSlot(command, argv), access: 'read', isAboutSlot: true }),
    run({ client, argv, node, group, reply, inner }) {
      const scope = { group, claims: () => new ClaimEdit(group, undefined) };
      if (runInTransaction) reply.raw(runInTransaction(scope, argv, node));
      else inner.runNode(client, command, argv, reply, true);
    },
  };
}

export class ProxiedRequests {
  constructor(
    private readonly node: NodeContext,
    private readonly router: Router,
    private readonly guard: Guard,
    private readonly reply: ReplyWriter,
    private readonly path: { serveHere(client: Client, command: Command, argv: Argv): Outcome },
  ) {}

  serve(client: Client, connection: ProxyConnection, command: Command, argv: Argv): Outcome {
    const { replica } = this.node.lifecycle;
    if (this.node.env.settings.quorumReads !== 'no' || !replica?.raft.workingLeader || !judgesLogin(client, command))
      return this.serveInTurn(client, connection, command, argv);
    // `quorum-reads no` allows stale data, but no stale verdict on a login. So this batch gets its read round all the
    // same, unless it has an entry, whose commit shows as much.
    const ticket = replica.batcher.ticket();
    const outcome = this.serveInTurn(client, connection, command, argv);
    if (outcome === 'parked') return outcome;
    replica.batcher.seal();
    if (!ticket.wrote) ticket.readRound = ticket.leader!.requestRead();
    return outcome;
  }

  private serveInTurn(client: Client, connection: ProxyConnection, command: Command, argv: Argv): Outcome {
    const { reply } = this;
    const refusal = client.session.login?.refusal;
    if (refusal !== undefined && !needsNoLogin(client, command))
      return this.refuseLogin(client, connection, commandSlot(command, argv), refusal);
    const route = this.admit(client, connection, command);
    if (route === WAIT) return 'parked';
    if (route !== SERVE) {
      if (hasTrait(command, 'runs-transaction')) client.session.endTransaction();
      reply.error(route);
      return 'done';
    }
    reply.lastError = undefined;
    const isKept = command.kind === 'node' && connection.recorder && !client.session.transaction;
    const changes = isKept && (command.runInTransaction !== undefined || hasEffect(command));
    const outcome = this.path.serveHere(client, changes ? asRouted(command) : command, argv);
    if (reply.lastError !== undefined && isRefusal(reply.lastError)) connection.noteRefusal();
    return outcome;
  }

  /** A follower or a deposed leader may not know a new password yet. So this is routed and gated as a read is. */
  private refuseLogin(client: Client, connection: ProxyConnection, keySlot: number, refusal: string): Outcome {
    const { session, outbox } = client;
    const slot = session.transaction?.slot ?? keySlot;
    const route = connection.isBarred ? OUT_OF_TURN : this.router.route(client, slot, 'read');
    if (route === WAIT) return 'parked';
    session.endTransaction();
    if (route !== SERVE) {
      if (route !== OUT_OF_TURN) connection.noteRefusal();
      this.reply.error(route);
      return 'done';
    }
    const { batcher } = this.node.lifecycle.requireReplica();
    const start = outbox.beginGated(batcher.gate, batcher.ticket());
    this.guard.noteFailedLogin(client, session.userName);
    this.reply.error(refusal);
    outbox.endGated(start, slot);
    return 'done';
  }

  private admit(client: Client, connection: ProxyConnection, command: Command): Route {
    if (client.session.transaction && (command.kind !== 'routed' || command.isQueued)) return SERVE;
    // The proxy's own questions belong to no client, and so have no turn.
    if (hasTrait(command, 'proxy-only') && hasTrait(command, 'needs-no-login')) return SERVE;
    const isKeylessNode = command.kind === 'node' && !command.keys;
    if (isKeylessNode && !isForEveryGroup(command)) return SERVE;
    if (this.hasSessionEnded(connection)) {
      client.closeAfterReplies();
      return SESSION_ENDED;
    }
    if (isKeylessNode) return this.router.route(client, NO_KEYS, 'read');
    if (connection.isBarred) return OUT_OF_TURN;
    // Any node would run it, but only a leader can keep its reply.
    if (hasTrait(command, 'runs-transaction') && client.session.transaction?.touchesData === false) {
      const route = this.router.route(client, NO_KEYS, 'read');
      if (typeof route === 'string') connection.noteRefusal();
      return route;
    }
    // The proxy ends its input when its client hangs up or is unblocked.
    const pops = command.flags.includes('blocking') && command.flags.includes('write');
    return client.inbox.hasEnded && pops ? UNBLOCKED : SERVE;
  }

  /** Only the working leader knows, and only it runs anything that has an effect. */
  private hasSessionEnded({ recorder }: ProxyConnection): boolean {
    const { replica } = this.node.lifecycle;
    if (!recorder || !replica?.raft.workingLeader) return false;
    return !replica.state.keptReplies.isOpen(recorder.sessionId);
  }
}
