import { UNBLOCKED } from '../commands/blocking.js';
import { commandSlot, NO_KEYS } from '../commands/key-positions.js';
import type { Client } from '../connection/client.js';
import { type Command, type NodeServices, skipsQueue } from '../dispatch/command.js';
import type { CommandRunner, Outcome } from '../dispatch/command-runner.js';
import { type Router, SERVE, WAIT } from '../dispatch/router.js';
import type { Argv } from '../protocol/argv.js';
import { isRefusal } from '../protocol/error-codes.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { OUT_OF_TURN } from './errors.js';
import { isForEveryGroup } from './fan-out.js';

/** What a proxy sends of its own accord, and which tells and changes nothing. */
const FRAMING = new Set(['raft.proxy.batch', 'raft.proxy.login', 'multi', 'asking', 'unwatch']);

/** A transaction is refused as a whole, at its `EXEC`. */
function needsNoLogin({ session }: Client, command: Command): boolean {
  if (session.transaction) return !skipsQueue(command);
  return FRAMING.has(command.name) || (command.kind === 'node' && command.forPeers === true);
}

/** Whether the reply takes or refuses a login that this group has not accepted before. `RAFT.PROXY.LOGIN` always does. */
function judgesLogin(client: Client, command: Command): boolean {
  const { claim, refusal } = client.session.login ?? {};
  if (refusal !== undefined && !needsNoLogin(client, command)) return true;
  const isQueued = client.session.transaction !== undefined && !skipsQueue(command);
  return claim?.kind === 'password' && command.kind !== 'node' && !isQueued;
}

/**
 * The far end of a proxy's connection. Its requests are served or refused here and never forwarded, so none can loop.
 *
 * A proxy sends a refused request again, and nothing that the same client sent after it may have run by then. So a
 * refusal bars every stream that had begun when it happened. That takes one number, however many clients there are.
 */
export class Relay {
  /** How long the current request has been blocked elsewhere. */
  waitedMs = 0;
  private stream = 0;
  private lastStream = 0;
  private barredThrough = -1;

  constructor(
    /** Many clients wait behind each request, so none is held for the sake of one slot. */
    readonly isShared: boolean,
  ) {}

  beginBatch(stream: number, lastStream: number, waitedMs: number): void {
    this.stream = stream;
    this.lastStream = lastStream;
    this.waitedMs = waitedMs;
  }

  noteRefusal(): void {
    this.barredThrough = this.lastStream;
  }

  run(
    client: Client,
    command: Command,
    argv: Argv,
    runner: CommandRunner,
    node: NodeServices,
    reply: ReplyWriter,
  ): Outcome {
    const { replica } = node.lifecycle;
    if (node.env.settings.quorumReads || !replica?.raft.workingLeader || !judgesLogin(client, command))
      return this.serve(client, command, argv, runner, node, reply);
    // `quorum-reads no` allows stale data, but no stale verdict on a login. So this batch gets its read round all the
    // same, unless it has an entry, whose commit shows as much.
    const ticket = replica.batcher.ticket();
    const outcome = this.serve(client, command, argv, runner, node, reply);
    if (outcome === 'parked') return outcome;
    replica.batcher.seal();
    if (!ticket.wrote) ticket.readRound = ticket.leader!.requestRead();
    return outcome;
  }

  private serve(
    client: Client,
    command: Command,
    argv: Argv,
    runner: CommandRunner,
    node: NodeServices,
    reply: ReplyWriter,
  ): Outcome {
    const refusal = client.session.login?.refusal;
    if (refusal !== undefined && !needsNoLogin(client, command))
      return this.refuseLogin(client, commandSlot(command, argv), refusal, node, reply);
    const route = this.admit(client, command, node.router);
    if (route === WAIT) return 'parked';
    if (route !== SERVE) {
      if (command.name === 'exec') client.session.endTransaction();
      reply.error(route);
      return 'done';
    }
    reply.lastError = undefined;
    const outcome = runner.run(client, command, argv);
    if (reply.lastError !== undefined && isRefusal(reply.lastError)) this.noteRefusal();
    return outcome;
  }

  /** A follower or a deposed leader may not know a new password yet. So this is routed and gated as a read is. */
  private refuseLogin(
    client: Client,
    keySlot: number,
    refusal: string,
    node: NodeServices,
    reply: ReplyWriter,
  ): Outcome {
    const { session, outbox } = client;
    const slot = session.transaction?.slot ?? keySlot;
    const route = this.stream <= this.barredThrough ? OUT_OF_TURN : node.router.route(client, slot, 'read');
    if (route === WAIT) return 'parked';
    session.endTransaction();
    if (route !== SERVE) {
      if (route !== OUT_OF_TURN) this.noteRefusal();
      reply.error(route);
      return 'done';
    }
    const { batcher } = node.lifecycle.requireReplica();
    const start = outbox.beginGated(batcher.gate, batcher.ticket());
    node.guard.noteFailedLogin(client, session.userName);
    reply.error(refusal);
    outbox.endGated(start, slot);
    return 'done';
  }

  private admit(client: Client, command: Command, router: Router): ReturnType<Router['route']> {
    if (client.session.transaction && (command.kind !== 'routed' || command.isQueued)) return SERVE;
    if (command.kind === 'node' && !command.keys)
      return isForEveryGroup(command) ? router.route(client, NO_KEYS, 'read') : SERVE;
    if (this.stream <= this.barredThrough) return OUT_OF_TURN;
    // The proxy ends its input when its client hangs up or is unblocked.
    return client.inputEnded && command.flags.includes('blocking') && command.flags.includes('write')
      ? UNBLOCKED
      : SERVE;
  }
}
