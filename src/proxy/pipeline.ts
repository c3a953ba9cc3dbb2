import type { Claim } from '../acl/claim.js';
import { type Login, NO_LOGIN } from '../acl/login.js';
import { UNBLOCKED } from '../commands/blocking.js';
import type { Stats } from '../commands/stats.js';
import type { Client } from '../connection/client.js';
import { CONNECTION_BYTES } from '../connection/client-memory.js';
import type { NodeEnvironment } from '../net/environment.js';
import { blamesNode, isInDoubt, isRefusal, isRetryable, redirectionIn } from '../protocol/error-codes.js';
import { Answers } from './answers.js';
import type { Chunks } from './chunks.js';
import { errorIn, errorReply, OUT_OF_TURN, OVERTAKEN, UNSETTLED } from './errors.js';
import type { Answer, Flight } from './flight.js';
import type { LoginChecks } from './login-checks.js';
import { Pace } from './pace.js';
import type { Routes } from './routes.js';
import type { Sender } from './upstream.js';
import type { Upstreams } from './upstreams.js';

/** A shared connection cannot be paused for one client, so one that lets this much pile up is closed. */
const MAX_UNREAD_BYTES = 512 * 1024 * 1024;
// What these take of the heap.
const IDLE_HEAP_BYTES = 1024;
export const FLIGHT_HEAP_BYTES = 384;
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
 * One client's forwarded requests. Those for one slot run in the client's order, because:
 * - all that are in the air were routed alike, and so share a connection;
 * - a node that refuses one also refuses the rest of the stream (see `Relay`);
 * - after a refusal nothing is sent until all have landed, and then the refused ones go first;
 * - one that was overtaken all the same is not sent again.
 */
export class Pipeline implements Sender {
  stream = 0;
  protocol: 2 | 3 = 2;
  /** Like `protocol`, it is set when a stream begins. */
  private login = NO_LOGIN;
  hasNews = false;
  /** No command of the client runs until all answers are in. */
  holdsClient = false;
  /** Why the flights that wait must stop waiting. */
  interruption: 'timeout' | 'error' | undefined;
  /** The nodes that it has been sent to with ASK. */
  askedAddresses: Set<string> | undefined;
  readonly answers: Answers;

  private readonly pace: Pace;
  /** The next one to be sent is the last. */
  private unsent: Flight[] = [];
  private refused: Flight[] = [];
  private readonly leasing = new Set<Flight>();
  private airborne = 0;
  /** Of the flights that have no reply yet, sent or not. */
  private openFlights = 0;
  private openRequestBytes = 0;
  private arrivingBytes = 0;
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
    this.pace = new Pace(context.env, () => context.onNews(this));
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
    const flightBytes = this.openFlights * FLIGHT_HEAP_BYTES + this.leasing.size * CONNECTION_BYTES;
    return IDLE_HEAP_BYTES + flightBytes + answers.count * ANSWER_HEAP_BYTES + answers.heapBytes;
  }

  get hasRoom(): boolean {
    return this.unsent.length === 0 && this.maySend && this.pace.admits(this.answers);
  }

  claimFor(groupId: string): Claim {
    return this.context.logins.claimFor(this.login, groupId);
  }

  /** The command that begins now goes on until it has its answer, even if its client leaves or loses its user. */
  finishRegardless(): void {
    this.finishesAs = this.client.session.login;
  }

  /** Takes the flights of one command, whose answer has its place already. After `failures`, they wait first. */
  launch(flights: readonly Flight[], failures = 0): void {
    if (failures > 0) this.pace.pauseAfter(failures);
    for (const flight of flights) this.enlist(flight);
    this.unsent = flights.toReversed().concat(this.unsent);
    this.sendUnsent();
  }

  /** For a request that is its own answer, and only if there is room. */
  forward(flight: Flight): void {
    this.enlist(this.answers.expect(flight));
    this.send(flight);
  }

  answerNow(answer: Answer, reply: Buffer): void {
    this.answers.give(answer, reply);
    if (!this.hasNews) this.context.onNews(this);
  }

  advance(): void {
    if (this.isClosed) return;
    if (this.airborne === 0 && this.refused.length > 0) this.regroup();
    this.sendUnsent();
    this.hasNews = false;
    this.answers.release();
    if (!this.isIdle) return;
    this.holdsClient = false;
    this.interruption = this.finishesAs = undefined;
    if (this.isCloseDue) this.close();
  }

  /** `CLIENT UNBLOCK`. The other node says whether it came in time, so that no element is lost. */
  interrupt(interruption: 'timeout' | 'error'): void {
    this.interruption = interruption;
    for (const { upstream } of this.leasing) if (upstream && upstream.flightCount > 0) upstream.end();
  }

  /** The client sends no more, and may be gone. It must not be handed an element. */
  onHangUp(): void {
    if (!this.isBlocked || this.finishesAs) return;
    const [flight] = this.leasing;
    if (!flight!.writes) {
      this.interrupt('timeout');
      return;
    }
    this.close();
    this.answers.abandon();
    this.client.isClosing = true;
    this.client.flush();
  }

  /** What is in the air lands, and its replies are dropped. */
  close(): void {
    this.isCloseDue = true;
    if (this.finishesAs) return;
    this.isClosed = true;
    this.pace.stop();
    for (const { upstream } of this.leasing) upstream?.retire();
  }

  onArriving(bytes: number): void {
    this.arrivingBytes += bytes;
    this.client.recount();
    if (!this.hasNews) this.context.onNews(this);
  }

  onReply(flight: Flight, reply: Buffer, start: number, end: number): void {
    if (!this.land(flight)) return;
    const error = errorIn(reply, start, end);
    if (error !== undefined && this.retries(flight, error)) return;
    if (this.refused.length > 0 && (error === undefined || !isRefusal(error))) this.dropOvertaken(flight);
    if (error === undefined || !isInDoubt(error)) this.pace.onServed(end - start, this.context.upstreams.nowMs);
    const unreadBytes = this.client.outbox.heldBytes + this.answers.heldBytes + this.client.link.unsentBytes;
    this.finish(flight, reply, start, end);
    if (unreadBytes <= MAX_UNREAD_BYTES) return;
    this.context.env.logger.warn(`closing client ${this.client.link.remoteAddress}: it does not read its replies`);
    this.client.destroy();
  }

  onFailure(flight: Flight, error: string): void {
    if (!this.land(flight) || this.retries(flight, error)) return;
    if (isInDoubt(error)) this.context.env.noteRarePath('forwarded command in doubt');
    if (isInDoubt(error)) this.dropOvertaken(flight);
    this.finish(flight, errorReply(error));
  }

  private get maySend(): boolean {
    if (this.refused.length > 0 || !this.pace.isOpen(this.airborne)) return false;
    return this.routesVersion === this.context.routes.version || this.airborne === 0;
  }

  private enlist(flight: Flight): void {
    this.client.forgetReadRound();
    this.openFlights++;
    this.openRequestBytes += flight.requestBytes;
    flight.order = ++this.lastOrder;
    flight.startedAtMs = this.context.upstreams.nowMs;
    if (flight.handling?.lease) this.leasing.add(flight);
  }

  private sendUnsent(): void {
    for (let next = this.unsent.at(-1); next && this.maySend; next = this.unsent.at(-1)) {
      if (next.redirection && this.airborne > 0) return;
      this.send(this.unsent.pop()!);
    }
  }

  private send(flight: Flight): void {
    const { routes, upstreams, stats } = this.context;
    const { handling, redirection } = flight;
    if (this.airborne === 0) {
      this.stream = ++upstreams.lastStream;
      this.protocol = this.client.protocol;
      this.login = this.finishesAs ?? this.client.session.login ?? NO_LOGIN;
      this.routesVersion = routes.version;
    }
    const address = redirection?.address ?? routes.addressOf(flight);
    const upstream = handling?.pinnedTo ?? (handling?.lease ? upstreams.lease(address) : upstreams.sharedWith(address));
    if (typeof upstream === 'string' || upstream.isClosed) {
      this.finish(flight, errorReply(typeof upstream === 'string' ? upstream : UNSETTLED));
      return;
    }
    // A flight off its route goes alone.
    if (redirection) {
      this.routesVersion = -1;
      this.askedAddresses = (this.askedAddresses ?? new Set()).add(address);
    }
    flight.upstream = upstream;
    flight.sentAtMs = upstreams.nowMs;
    if (flight.refusal === undefined) stats.proxyForwarded++;
    else stats.proxyResent++;
    flight.attempts++;
    this.airborne++;
    this.pace.requestBytes += flight.requestBytes;
    upstream.send(this, flight);
    if (this.interruption) upstream.end();
  }

  /** Returns whether anyone still cares. */
  private land(flight: Flight): boolean {
    this.airborne--;
    this.pace.requestBytes -= flight.requestBytes;
    if (!this.hasNews) this.context.onNews(this);
    return !this.isClosed;
  }

  /** Returns whether the flight is kept for another attempt. A write in doubt never is. */
  private retries(flight: Flight, error: string): boolean {
    const { routes, upstreams } = this.context;
    const upstream = flight.upstream!;
    const redirection = redirectionIn(error);
    if (blamesNode(error)) routes.noteFailure(flight, upstream.address);
    if (!isRetryable(error) || (flight.writes && !isRefusal(error))) return false;
    if (flight.handling?.pinnedTo) return false;
    if (redirection && !routes.mayFollow(redirection.address)) return false;
    if (redirection && !redirection.isAsk) routes.noteMoved(flight, redirection.address);
    flight.redirection = redirection?.isAsk ? redirection : undefined;
    flight.refusal = error;
    flight.upstream = undefined;
    if (!upstream.isShared) upstreams.giveBack(upstream, false);
    this.pace.onRefused(flight, upstream.isReady, upstreams.nowMs);
    this.refused.push(flight);
    return true;
  }

  private dropOvertaken(later: Flight): void {
    const overtaken = this.refused.filter((flight) => flight.order < later.order && flight.conflictsWith(later));
    if (overtaken.length === 0) return;
    this.refused = this.refused.filter((flight) => !overtaken.includes(flight));
    this.context.env.noteRarePath('forwarded command overtaken, and not sent again');
    for (const flight of overtaken) this.finish(flight, errorReply(OVERTAKEN));
  }

  /** All have landed, so the refused ones can take their places at the front, unless their time is up. */
  private regroup(): void {
    const { routes, upstreams } = this.context;
    const refused = this.refused.sort((a, b) => b.order - a.order);
    const first = refused.at(-1)!;
    this.refused = [];
    for (const flight of refused) this.unsent.push(flight);
    const isOverdue = (flight: Flight): boolean => this.pace.isOverdue(flight, upstreams.nowMs);
    if (!this.interruption && (first.refusal === OUT_OF_TURN || !isOverdue(first))) {
      this.pace.backOff(first);
      return;
    }
    if (!this.interruption) this.context.env.noteRarePath('proxy found no node in time');
    const error = this.interruption ? UNBLOCKED : redirectionIn(first.refusal!) ? UNSETTLED : first.refusal!;
    // Those behind it that wait for the same node would each take as long to fail.
    const address = routes.addressOf(first);
    const fails = (flight: Flight): boolean =>
      flight === first || (blamesNode(error) && isOverdue(flight) && routes.addressOf(flight) === address);
    const failed = this.unsent.filter(fails);
    this.unsent = this.unsent.filter((flight) => !fails(flight));
    for (const flight of failed) this.finish(flight, errorReply(error));
  }

  private finish(flight: Flight, reply: Buffer, start = 0, end = reply.length): void {
    const { handling, upstream } = flight;
    this.openFlights--;
    this.openRequestBytes -= flight.requestBytes;
    flight.releaseRequest();
    if (!this.hasNews) this.context.onNews(this);
    if (!handling) {
      this.answers.give(flight, reply, start, end);
      return;
    }
    this.leasing.delete(flight);
    if (handling.lease === 'waits' && upstream) this.context.upstreams.giveBack(upstream, false);
    handling.onReply(reply.subarray(start, end), flight);
  }
}
