import { commandSlot } from '../commands/key-positions.js';
import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Session } from '../connection/session.js';
import type { Transaction } from '../connection/transaction.js';
import type { Argv } from '../protocol/argv.js';
import { ASTERISK } from '../protocol/array-parser.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { isInDoubt, isRefusal, type Redirection, redirectionIn } from '../protocol/error-codes.js';
import { errorIn } from './errors.js';
import { Answer, ForwardedRequest } from './forwarded-request.js';
import type { LocalCommands } from './local-commands.js';
import type { Pipeline } from './pipeline.js';
import { elementsOf } from './reply-framer.js';
import type { Upstream } from './upstream.js';
import type { Upstreams } from './upstreams.js';

const MULTI = encodeRequest(['MULTI']);
const EXEC = encodeRequest(['EXEC']);
const OK = Buffer.from('+OK\r\n');
const NIL_ARRAY = { 2: Buffer.from('*-1\r\n'), 3: Buffer.from('_\r\n') } as const;

export function nilArray(protocol: 2 | 3): Buffer {
  return NIL_ARRAY[protocol];
}

/** A client's `WATCH`, which lives on a leased connection and is broken with it. */
export class RemoteWatch {
  private upstream: Upstream | undefined;
  private redirection: Redirection | undefined;
  private isBroken = false;

  constructor(
    readonly slot: number,
    private readonly upstreams: Upstreams,
  ) {}

  /** Only the proxy sets a session's `remoteWatch`, and always to one of these. */
  static of(session: Session): RemoteWatch | undefined {
    return session.remoteWatch as RemoteWatch | undefined;
  }

  /** The connection that holds the watch, if it may still hold. */
  private get holder(): Upstream | undefined {
    return this.isBroken || this.upstream?.isClosed ? undefined : this.upstream;
  }

  /** A key could not be watched, so `EXEC` must not run. */
  break(): void {
    this.isBroken = true;
  }

  release(): void {
    if (this.upstream) this.upstreams.giveBack(this.upstream, true);
    this.upstream = undefined;
    this.isBroken = true;
  }

  watch(pipeline: Pipeline, command: AnyCommand, argv: Argv): void {
    const { answers } = pipeline;
    const answer = answers.expect(new Answer());
    const request = argv.buffer.subarray(argv.requestStart, argv.requestEnd);
    const slot = commandSlot(command, argv);
    const isFirst = !this.upstream && !this.isBroken;
    const onReply = (reply: Buffer, sent: ForwardedRequest): void => {
      const error = errorIn(reply);
      if (isFirst) {
        this.upstream = sent.upstream;
        this.redirection = sent.redirection;
      }
      if (error !== undefined) this.break();
      // A client that is sent to another node starts afresh.
      if (isFirst && error !== undefined && redirectionIn(error)) pipeline.client.session.unwatch();
      answers.give(answer, !isFirst && error !== undefined && isRefusedOrInDoubt(error) ? OK : reply);
    };
    pipeline.holdsClient = true;
    if (isFirst) pipeline.submit([ForwardedRequest.of(request, slot, false, { lease: 'watches', onReply })]);
    else if (this.holder) pipeline.submit([this.pinned(request, slot, false, 1, onReply)]);
    else pipeline.answerNow(answer, OK);
  }

  /** Whatever keeps the transaction from running where the watch is aborts it. */
  exec(pipeline: Pipeline, transaction: Transaction, writes: boolean, local?: LocalCommands): void {
    const answer = expectExec(pipeline, local);
    const aborted = nilArray(pipeline.client.protocol);
    const followSelect = selectFollower(pipeline, transaction);
    const onReply = (reply: Buffer): void => {
      followSelect?.(reply);
      const error = errorIn(reply);
      pipeline.client.session.unwatch();
      pipeline.answerNow(
        answer,
        error !== undefined && (writes ? isRefusal(error) : isRefusedOrInDoubt(error))
          ? aborted
          : (local?.complete(reply) ?? reply),
      );
    };
    pipeline.holdsClient = true;
    if (!this.holder) onReply(aborted);
    else
      pipeline.submit([this.pinned(wrapped(transaction), transaction.slot, writes, transaction.length + 2, onReply)]);
  }

  private pinned(
    request: Buffer,
    slot: number,
    writes: boolean,
    requestCount: number,
    onReply: (reply: Buffer, sent: ForwardedRequest) => void,
  ): ForwardedRequest {
    const sent = ForwardedRequest.of(request, slot, writes, { pinnedTo: this.holder!, requestCount, onReply });
    sent.redirection = this.redirection;
    return sent;
  }
}

function isRefusedOrInDoubt(error: string): boolean {
  return isRefusal(error) || isInDoubt(error);
}

/**
 * If the transaction has a `SELECT`, gives what makes that hold on this node too, by the reply to `EXEC`. The client's
 * later commands wait for that reply.
 */
function selectFollower(pipeline: Pipeline, transaction: Transaction): ((reply: Buffer) => void) | undefined {
  if (!transaction.selectsDatabase) return undefined;
  const selections: (number | undefined)[] = [];
  transaction.forEach((command, argv) => {
    selections.push(hasTrait(command, 'selects-database') ? Number(argv.excerpt(1)) : undefined);
  });
  pipeline.holdsClient = true;
  return (reply) => {
    for (const [i, element] of (reply[0] === ASTERISK ? elementsOf(reply) : []).entries())
      if (selections[i] !== undefined && element.equals(OK)) pipeline.client.session.database = selections[i];
  };
}

/** The client's later commands wait for those that have stayed behind. */
function expectExec(pipeline: Pipeline, local: LocalCommands | undefined): Answer {
  const answer = pipeline.answers.expect(new Answer());
  if (local) {
    pipeline.holdsClient = true;
    pipeline.answers.keepFor(answer, local.heldBytes);
  }
  return answer;
}

function wrapped(transaction: Transaction): Buffer {
  return Buffer.concat([MULTI, transaction.bytes, EXEC]);
}

/** Sends a transaction without a watch as one request, which can be redirected and pipelined like any other. */
export function forwardTransaction(
  pipeline: Pipeline,
  transaction: Transaction,
  writes: boolean,
  local?: LocalCommands,
): void {
  const { answers } = pipeline;
  const answer = expectExec(pipeline, local);
  const followSelect = selectFollower(pipeline, transaction);
  const onReply = (reply: Buffer): void => {
    followSelect?.(reply);
    answers.give(answer, local?.complete(reply) ?? reply);
  };
  const handling = { requestCount: transaction.length + 2, onReply };
  pipeline.submit([ForwardedRequest.of(wrapped(transaction), transaction.slot, writes, handling)]);
}
