import { invariant } from '../../raft/core/invariant.js';
import type { Claim } from '../acl/claim.js';
import { type Login, NO_LOGIN } from '../acl/login.js';
import { UNBLOCKED } from '../commands/blocking.js';
import type { Stats } from '../commands/stats.js';
import type { Client, Forwarded } from '../connection/client.js';
import { CONNECTION_BYTES } from '../connection/client-memory.js';
import type { TrackedCommand } from '../connection/tracking/links/marks.js';
import type { NodeEnvironment } from '../net/environment.js';
import { blamesNode, isInDoubt, isRefusal, isRetryable, redirectionIn } from '../protocol/error-codes.js';
import { Answers } from './answers.js';
import type { Chunks } from './chunks.js';
import { errorIn, errorReply, NEVER_RAN, OUT_OF_TURN, OVERTAKEN, UNSETTLED } from './errors.js';
import { FlowControl } from './flow-control.js';
import type { Answer, ForwardedRequest } from './forwarded-request.js';
import type { LoginChecks } from './login-checks.js';
import type { Routes } from './routes.js';
import type { Sender } from './sender.js';
import type { Upstreams } from './upstreams.js';

/** A shared connection cannot be paused for one client, so one that lets this much pile up is closed. */
const MAX_UNREAD_BYTES = 512 * 1024 * 1024;
// What these take of the heap.
const IDLE_HEAP_BYTES = 1024;
export const REQUEST_HEAP_BYTES = 384;
const ANSWER_HEAP_BYTES = 128;

export interface PipelineContext {
  readonly env: NodeEnvironment;
  readonly routes: Routes;
  readonly upstreams: Upstreams;
  readonly logins: LoginChecks;
  readonly scratch: Chunks;
  readonly stats: Stats;
  /** Has `advance` called in the next turn. */
  onNews(pipeline: Pipeline): void;
}

/**
 * One client's forwarded requests. They go out without waiting for each other's replies, and one that is refused, as after
 * a change of leader, is sent again. Those for one slot must still run in the client's order, and a write at most once:
 * - All that are in flight were routed alike, and so share a connection. They form one numbered *sequence*, which ends
 *   when the last of them is answered.
 * - A node that refuses one request also refuses the rest of its sequence (see `ProxyConnection`).
 * - After a refusal nothing is sent until the sequence has ended. The refused requests then go first, in a new one.
 * - If the connection breaks, the group says which requests ran (see `Inquiries`). The others count as refused.
 * - A refused request that was overtaken all the same is not sent again, and neither is a write whose outcome is unknown.
 */
export class Pipeline implements Sender, Forwarded {
  sequence = 0;
  protocol: 2 | 3 = 2;
  /** Like `protocol`, these are set when a sequence begins. */
  database = 0;
  noTouch = false;
  private login = NO_LOGIN;
  hasNews = false;
  /** No command of the client runs until all answers are in. */
  holdsClient = false;
  /** Why the requests that wait must stop waiting. */
  interruption: 'timeout' | 'error' | undefined;
  /** The nodes that it has been sent to with ASK. */
  askedAddresses: Set<string> | undefined;
  /** For the requests of its latest command, if the client tracks. */
  tracked: TrackedCommand | undefined;
  readonly answers: Answers;

  private readonly flow: FlowControl;
  /** The next one to be sent is the last. */
  private unsent: ForwardedRequest[] = [];
  private refused: ForwardedRequest[] = [];
  private readonly leasing = new Set<ForwardedRequest>();
  private inFlight = 0;
  /** Of the requests that have no reply yet, sent or not. */
  private openRequests = 0;
  private openRequestBytes = 0;
  private arrivingBytes = 0;
  /** In the client's socket. Negative until a reply of this turn has asked. */
  private unsentBytes = -1;
  private routesVersion = 0;
  private lastOrder = 0;
  private isClosed = false;
  /** While a command that must not be left half done is under way: whom it runs as. */
  private finishesAs: Login | undefined;
  private isCloseDue = false;

  constructor(
    readonly client: Client,
    private readonly context: PipelineContext,
  ) {
    this.answers = new Answers(client, context.scratch);
    this.flow = new FlowControl(context.env, () => context.onNews(this));
  }

  get isStandalone(): boolean {
    return this.client.isStandalone;
  }

  get isIdle(): boolean {
    return this.answers.count === 0;
  }

  get isBlocked(): boolean {
    return this.leasing.size > 0 && [...this.leasing].some(({ handling }) => handling?.lease === 'waits');
  }

  /** Off the heap. */
  get heldBytes(): number {
    return this.openRequestBytes + this.arrivingBytes + this.answers.heldBytes + this.answers.partBytes;
  }

  get heapBytes(): number {
    const { answers } = this;
    const requestBytes = this.openRequests * REQUEST_HEAP_BYTES + this.leasing.size * CONNECTION_BYTES;
    return IDLE_HEAP_BYTES + requestBytes + answers.count * ANSWER_HEAP_BYTES + answers.heapBytes;
  }

  get hasRoom(): boolean {
    return this.unsent.length === 0 && this.maySend && this.flow.admits(this.answers);
  }

  claimFor(groupId: string): Claim {
    return this.context.logins.claimFor(this.login, groupId);
  }

  /** The command that begins now goes on until it has its answer, even if its client leaves or loses its user. */
  finishRegardless(): void {
    this.finishesAs = this.client.session.login;
  }

  /** Takes the requests of one command, whose answer has its place already. After `failures`, they wait first. */
  submit(requests: readonly ForwardedRequest[], failures = 0): void {
    if (failures > 0) this.flow.pauseAfter(failures);
    for (const request of requests) this.register(request);
    this.unsent = requests.toReversed().concat(this.unsent);
    this.sendUnsent();
  }

  /** For a request that is its own answer, and only if there is room. */
  forward(request: ForwardedRequest): void {
    this.register(this.answers.expect(request));
    this.send(request);
  }

  answerNow(answer: Answer, reply: Buffer): void {
    this.answers.give(answer, reply);
    if (!this.hasNews) this.context.onNews(this);
  }

  advance(): void {
    if (this.isClosed) return;
    if (this.inFlight === 0 && this.refused.length > 0) this.requeueRefused();
    this.sendUnsent();
    this.hasNews = false;
    this.unsentBytes = -1;
    this.answers.release();
    if (!this.isIdle) return;
    this.holdsClient = false;
    this.interruption = this.finishesAs = this.tracked = undefined;
    if (this.isCloseDue) this.close();
  }

  /** `CLIENT UNBLOCK`. The other node says whether it came in time, so that no element is lost. */
  interrupt(interruption: 'timeout' | 'error'): void {
    this.interruption = interruption;
    for (const { upstream } of this.leasing) if (upstream && upstream.inFlight > 0) upstream.end();
  }

  /** The node is stopping. A blocked command is ended in the same way, and gets a reply only if it has run. */
  withdraw(): void {
    if (this.isBlocked && !this.finishesAs) this.interrupt('error');
  }

  /** The client sends no more, and may be gone. It must not be handed an element. */
  onHangUp(): void {
    if (!this.isBlocked || this.finishesAs) return;
    const [request] = this.leasing;
    if (!request!.writes) {
      this.interrupt('timeout');
      return;
    }
    this.close();
    this.answers.abandon();
    this.client.closeAfterReplies();
    this.client.flush();
  }

  /** What is in flight still runs, and its replies are dropped. */
  close(): void {
    this.isCloseDue = true;
    if (this.finishesAs) return;
    this.isClosed = true;
    this.flow.stop();
    for (const { upstream } of this.leasing) upstream?.retire();
  }

  onArriving(bytes: number): void {
    this.arrivingBytes += bytes;
    this.client.recount();
    if (!this.hasNews) this.context.onNews(this);
  }

  onReply(request: ForwardedRequest, reply: Buffer, start: number, end: number): void {
    if (!this.noteAnswered(request)) return;
    const error = errorIn(reply, start, end);
    if (error !== undefined && this.retries(request, error)) return;
    if (this.refused.length > 0 && (error === undefined || !isRefusal(error))) this.dropOvertaken(request);
    if (error === undefined || !isInDoubt(error)) this.flow.onServed(end - start, this.context.upstreams.nowMs);
    // Asking the socket is dear, and it is given more only when the answers are handed out.
    if (this.unsentBytes < 0) this.unsentBytes = this.client.link.unsentBytes;
    const unreadBytes = this.client.outbox.heldBytes + this.answers.heldBytes + this.unsentBytes;
    this.finish(request, reply, start, end);
    if (unreadBytes <= MAX_UNREAD_BYTES) return;
    this.context.env.logger.warn(`closing client ${this.client.link.remoteAddress}: it does not read its replies`);
    this.client.destroy();
  }

  /** A later request must not go ahead on a new connection. */
  onBreak(): void {
    this.routesVersion = -1;
  }

  onFailure(request: ForwardedRequest, error: string): void {
    this.context.stats[isInDoubt(error) || error === NEVER_RAN ? 'proxyUnanswered' : 'proxyUnsent']++;
    if (error === NEVER_RAN && request.writes)
      this.context.env.noteRarePath('forwarded write sent again after a break');
    if (!this.noteAnswered(request) || this.retries(request, error)) return;
    if (isInDoubt(error)) this.context.env.noteRarePath('forwarded command in doubt');
    if (isInDoubt(error)) this.dropOvertaken(request);
    this.finish(request, errorReply(error));
  }

  private get maySend(): boolean {
    if (this.refused.length > 0 || !this.flow.isOpen(this.inFlight)) return false;
    return this.routesVersion === this.context.routes.version || this.inFlight === 0;
  }

  private register(request: ForwardedRequest): void {
    this.client.view.forgetRound();
    this.openRequests++;
    this.openRequestBytes += request.requestBytes;
    request.order = ++this.lastOrder;
    request.tracked = this.tracked;
    request.startedAtMs = this.context.upstreams.nowMs;
    if (request.handling?.lease) this.leasing.add(request);
  }

  private sendUnsent(): void {
    for (let next = this.unsent.at(-1); next && this.maySend; next = this.unsent.at(-1)) {
      if (next.redirection && this.inFlight > 0) return;
      this.send(this.unsent.pop()!);
    }
  }

  private send(request: ForwardedRequest): void {
    const { routes, upstreams, stats } = this.context;
    const { handling, redirection, refusal } = request;
    invariant(this.refused.length === 0, 'nothing is sent while a refused request waits for its turn');
    invariant(refusal === undefined || !request.writes || isRefusal(refusal), 'a write in doubt is never sent again');
    if (this.inFlight === 0) {
      this.sequence = ++upstreams.lastSequence;
      this.protocol = this.client.protocol;
      this.database = this.client.session.database;
      this.noTouch = this.client.session.noTouch;
      this.login = this.finishesAs ?? this.client.session.login ?? NO_LOGIN;
      this.routesVersion = routes.version;
    }
    const address = redirection?.address ?? routes.addressOf(request);
    const upstream = handling?.pinnedTo ?? (handling?.lease ? upstreams.lease(address) : upstreams.sharedWith(address));
    if (typeof upstream === 'string' || upstream.isClosed) {
      this.finish(request, errorReply(typeof upstream === 'string' ? upstream : UNSETTLED));
      return;
    }
    // A request off its route goes alone.
    if (redirection) {
      this.routesVersion = -1;
      this.askedAddresses = (this.askedAddresses ?? new Set()).add(address);
    }
    request.upstream = upstream;
    request.sentAtMs = upstreams.nowMs;
    if (request.refusal === undefined) stats.proxyForwarded++;
    else stats.proxyResent++;
    request.attempts++;
    this.inFlight++;
    this.flow.requestBytes += request.requestBytes;
    upstream.send(this, request);
    if (this.interruption) upstream.end();
  }

  /** Returns whether anyone still cares. */
  private noteAnswered(request: ForwardedRequest): boolean {
    invariant(this.inFlight > 0, 'each request that is sent is answered once');
    this.inFlight--;
    this.flow.requestBytes -= request.requestBytes;
    if (!this.hasNews) this.context.onNews(this);
    return !this.isClosed;
  }

  /** Returns whether the request is kept for another attempt. A write in doubt never is. */
  private retries(request: ForwardedRequest, error: string): boolean {
    const { routes, upstreams } = this.context;
    const upstream = request.upstream!;
    const redirection = redirectionIn(error);
    if (blamesNode(error)) routes.noteFailure(request, upstream.address);
    if (!isRetryable(error) || (request.writes && !isRefusal(error))) return false;
    if (request.handling?.pinnedTo) return false;
    if (redirection && !routes.mayFollow(redirection.address, this.client.proxyReach)) return false;
    if (redirection && !redirection.isAsk) routes.noteMoved(request, redirection.address);
    request.redirection = redirection?.isAsk ? redirection : undefined;
    request.refusal = error;
    request.upstream = undefined;
    if (!upstream.isShared) upstreams.giveBack(upstream, false);
    this.flow.onRefused(request, upstream.isReady, upstreams.nowMs);
    this.refused.push(request);
    return true;
  }

  private dropOvertaken(later: ForwardedRequest): void {
    const overtaken = this.refused.filter((request) => request.order < later.order && request.conflictsWith(later));
    if (overtaken.length === 0) return;
    this.refused = this.refused.filter((request) => !overtaken.includes(request));
    for (const request of overtaken) this.finish(request, errorReply(OVERTAKEN));
  }

  /** All are answered, so the refused ones can take their places at the front, unless their time is up. */
  private requeueRefused(): void {
    const { routes, upstreams } = this.context;
    const refused = this.refused.sort((a, b) => b.order - a.order);
    const first = refused.at(-1)!;
    this.refused = [];
    for (const request of refused) this.unsent.push(request);
    const isOverdue = (request: ForwardedRequest): boolean => this.flow.isOverdue(request, upstreams.nowMs);
    if (!this.interruption && (first.refusal === OUT_OF_TURN || !isOverdue(first))) {
      this.flow.backOff(first);
      return;
    }
    if (!this.interruption) this.context.env.noteRarePath('proxy found no node in time');
    const error = this.interruption ? UNBLOCKED : redirectionIn(first.refusal!) ? UNSETTLED : first.refusal!;
    // Those behind it that wait for the same node would each take as long to fail.
    const address = routes.addressOf(first);
    const fails = (request: ForwardedRequest): boolean =>
      request === first || (blamesNode(error) && isOverdue(request) && routes.addressOf(request) === address);
    const failed = this.unsent.filter(fails);
    this.unsent = this.unsent.filter((request) => !fails(request));
    // Only a read can be in doubt here, and that is no reason to close a connection.
    const shown = this.client.isStandalone && isInDoubt(error) ? UNSETTLED : error;
    for (const request of failed) this.finish(request, errorReply(shown));
  }

  private finish(request: ForwardedRequest, reply: Buffer, start = 0, end = reply.length): void {
    const { handling, upstream } = request;
    this.openRequests--;
    this.openRequestBytes -= request.requestBytes;
    request.releaseRequest();
    if (!this.hasNews) this.context.onNews(this);
    if (!handling) {
      this.answers.give(request, reply, start, end);
      return;
    }
    this.leasing.delete(request);
    if (handling.lease === 'waits' && upstream) this.context.upstreams.giveBack(upstream, false);
    handling.onReply(reply.subarray(start, end), request);
  }
}
