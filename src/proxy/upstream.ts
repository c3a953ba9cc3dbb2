import type { Address } from '../../shardgroups/address.js';
import { DATABASES_LEVEL, OTHER_DATABASE } from '../../shardgroups/databases.js';
import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../shardgroups/feature-level.js';
import { JUDGES_CLAIMS } from '../acl/claim.js';
import { Marks } from '../connection/tracking/links/marks.js';
import { peerRequest, withoutEcho } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Link, LinkHandler } from '../net/network.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { hasCode, isRefusal, isRetryable, redirectionIn } from '../protocol/error-codes.js';
import { ProtocolError } from '../protocol/errors.js';
import { Fifo } from '../protocol/fifo.js';
import { NO_LEADER } from '../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import { ArrivingReplies } from './arriving-replies.js';
import { Chunks } from './chunks.js';
import { errorIn, NEVER_RAN, SESSION_ENDED } from './errors.js';
import { type Break, type Outgoing, type Sender, writeBatchHead } from './sender.js';
import { OPEN_SESSION, UpstreamSession } from './upstream-session.js';

// At either bound, clients with a command for this node wait.
const MAX_IN_FLIGHT = 64 * 1024;
const MAX_REQUEST_BYTES = 32 * 1024 * 1024;

/** So many requests leave without waiting for the end of the turn, and the far end works on them meanwhile. */
const MAX_UNSENT = 128;

const ASKING = encodeRequest(['ASKING']);
const PING = encodeRequest(['PING']);

export interface UpstreamOwner {
  readonly nowMs: number;
  /** The latest sequence that any client has begun. */
  readonly lastSequence: number;
  onUnsent(upstream: Upstream): void;
  onClosed(upstream: Upstream): void;
  onLost(upstream: Upstream, why: string): void;
  onBreak(broken: Break): void;
}

interface Expected {
  readonly sender: Sender | undefined;
  readonly request: Outgoing | undefined;
  repliesLeft: number;
  /** Of the last request in it, once that is written. */
  number: number;
  readonly opensSession?: boolean;
  /** The error that stands for its reply, if it was not sent after all. */
  refusal?: string;
}

/** `refusal` was for the connection. A redirect must name the request's own slot, and keep it one that was asked. */
function refusalOf({ slot, redirection }: Outgoing, refusal: string): string {
  const address = redirectionIn(refusal)?.address;
  return address === undefined || slot < 0 ? refusal : `${redirection?.isAsk ? 'ASK' : 'MOVED'} ${slot} ${address}`;
}

/**
 * A connection to a node that runs forwarded requests. None is sent before that node has accepted the connection, and its
 * group has either opened a session for it or said that it keeps no replies.
 */
export class Upstream implements LinkHandler {
  isGreeted = false;
  isReady = false;
  /** Owned by `Upstreams`: its node has been known as a leader. */
  hasLed = false;
  isClosed = false;
  isEnding = false;
  /** When it last gave a sign of life, or began to owe one. */
  activeAtMs: number;
  inFlight = 0;

  private readonly link: Link;
  private readonly marks = new Marks();
  private readonly replies = new ArrivingReplies(
    () => this.expected.first?.sender,
    (reply, start, end) => this.deliver(reply, start, end),
  );
  private readonly unsent = new Chunks();
  private readonly expected = new Fifo<Expected>();
  private readonly session = new UpstreamSession();
  /** The first request for a session is on its way. */
  private isOpening = false;
  /** What is to be written once the connection is ready. */
  private early: (() => void)[] = [];
  /** The group of a node that judges credentials. One of feature level 1 takes only names, and is sent no digest. */
  private judgingGroupId: string | undefined;
  private requestBytes = 0;
  private waitCount = 0;
  private writeCount = 0;
  private unsentCount = 0;
  private sequence = 0;
  private isFlushDue = false;
  private hasEnded = false;

  constructor(
    readonly address: string,
    parsed: Address,
    readonly isShared: boolean,
    private readonly owner: UpstreamOwner,
    private readonly env: NodeEnvironment,
  ) {
    this.activeAtMs = env.clock.monotonicMs();
    this.link = env.network.connect(parsed);
    this.link.listen(this);
    this.link.write([encodeRequest(peerRequest('RAFT.PROXY', env.settings, [isShared ? 'shared' : 'leased']))]);
  }

  get isFull(): boolean {
    return this.inFlight >= MAX_IN_FLIGHT || this.requestBytes >= MAX_REQUEST_BYTES;
  }

  get isIdle(): boolean {
    return this.expected.first === undefined;
  }

  /** Whether it is silent because a client's command is blocked. */
  get isWaiting(): boolean {
    return this.isReady && this.waitCount > 0;
  }

  /** Whether a break would leave the outcome of no write unknown for good. */
  get leavesNoDoubt(): boolean {
    return !this.isReady || this.session.id !== undefined;
  }

  send(sender: Sender, request: Outgoing): void {
    if (this.owner.nowMs >= this.session.openDueMs) {
      this.session.openDueMs = Infinity;
      this.post(OPEN_SESSION);
    }
    const isAsking = request.redirection?.isAsk === true;
    const waits = request.handling?.lease === 'waits';
    const repliesLeft = (request.handling?.requestCount ?? 1) + Number(isAsking);
    const expected = { sender, request, repliesLeft, number: 0 };
    if (this.isReady) this.write(sender, request, expected);
    else this.early.push(this.write.bind(this, sender, request, expected));
    this.inFlight++;
    this.requestBytes += request.requestBytes;
    if (waits) this.waitCount++;
    if (request.writes) this.writeCount++;
    this.expect(expected);
    if (++this.unsentCount >= MAX_UNSENT) this.flush();
  }

  /** Sends a request whose reply nobody needs. */
  post(request: Buffer): void {
    const opensSession = request === OPEN_SESSION;
    const expected = { sender: undefined, request: undefined, repliesLeft: 1, number: 0, opensSession };
    const write = (): void => {
      this.unsent.add(request, 0, request.length);
      expected.number = ++this.session.lastNumber;
      // A node of feature level 1 takes what follows a request between nodes for the cluster's own, until a new batch.
      this.sequence = 0;
    };
    if (this.isReady) write();
    else this.early.push(write);
    this.expect(expected);
  }

  /** Lets the group free the replies that have come. It goes ahead of each request, since nothing can pass one that blocks. */
  confirmReplies(): void {
    if (!this.session.hasUnconfirmed || this.isEnding) return;
    this.session.confirm(this.unsent);
    this.flushLater();
  }

  /** Says that no more requests will come, which ends a wait on the other side. Replies still arrive. */
  end(): void {
    this.isEnding = true;
    this.flushLater();
  }

  flush(): void {
    this.isFlushDue = false;
    this.unsentCount = 0;
    if (!this.isReady || this.isClosed || this.hasEnded) return;
    if (!this.unsent.isEmpty) this.link.write(this.unsent.take());
    this.hasEnded = this.isEnding;
    if (this.isEnding) this.link.end();
  }

  /** Closes it for a fault of the node or the network. */
  close(why: string): void {
    if (this.isClosed) return;
    this.breakOff(`${this.isReady ? 'TIMEOUT' : 'CLUSTERDOWN'} The node at ${this.address} ${why}`);
    this.owner.onLost(this, why);
  }

  retire(): void {
    if (this.isClosed) return;
    if (this.session.id === undefined || !this.isIdle || this.hasEnded) {
      this.fail(`TIMEOUT The connection to ${this.address} was closed before the reply came`);
      return;
    }
    this.link.write([...this.unsent.take(), this.session.farewell()]);
    this.link.end();
    this.isClosed = true;
    this.owner.onClosed(this);
  }

  onData(chunk: Buffer): void {
    this.activeAtMs = this.env.clock.monotonicMs();
    try {
      for (let at = 0; at < chunk.length && !this.isClosed; ) at = this.replies.read(chunk, at);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.close(`sent ${error.message}`);
    }
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    this.close(this.isReady ? 'closed the connection before it answered' : 'cannot be reached');
  }

  private write(sender: Sender, request: Outgoing, expected: Expected): void {
    if ((sender.database !== 0 || sender.noTouch) && this.judgingGroupId === undefined) {
      // A node of the first release would run it in database 0, and touch its keys. A PING keeps its place among the replies.
      const what = sender.database !== 0 ? OTHER_DATABASE : 'CLIENT NO-TOUCH';
      expected.refusal = `ERR ${levelRefusal(what, DATABASES_LEVEL, FIRST_FEATURE_LEVEL, `the node at ${this.address}`)}`;
      expected.repliesLeft = 1;
      this.unsent.add(PING, 0, PING.length);
      return;
    }
    this.confirmReplies();
    const waitedMs =
      request.handling?.lease === 'waits' ? request.waitedMs + request.sentAtMs - request.startedAtMs : 0;
    if (sender.sequence !== this.sequence) {
      this.sequence = sender.sequence;
      this.session.lastNumber++;
      writeBatchHead(this.unsent.writer, sender, this.owner.lastSequence, waitedMs, this.judgingGroupId);
    }
    const mark = this.marks.before(request, this.address, this.judgingGroupId !== undefined);
    if (mark) {
      this.unsent.add(mark, 0, mark.length);
      this.session.lastNumber++;
    }
    if (request.redirection?.isAsk) this.unsent.add(ASKING, 0, ASKING.length);
    this.unsent.add(request.bytes, request.start, request.end);
    expected.number = this.session.lastNumber += expected.repliesLeft;
  }

  private expect(expected: Expected): void {
    if (this.isGreeted && this.isIdle) this.activeAtMs = this.owner.nowMs;
    this.expected.push(expected);
    if (this.isGreeted && !this.isReady && !this.isOpening) this.openSession();
    this.flushLater();
  }

  private flushLater(): void {
    if (!this.isFlushDue) this.owner.onUnsent(this);
    this.isFlushDue = true;
  }

  private deliver(reply: Buffer, start: number, end: number): void {
    if (!this.isReady) {
      if (this.isGreeted) this.onFirstOpened(reply.subarray(start, end));
      else this.onGreeting(reply.subarray(start, end));
      return;
    }
    const expected = this.expected.first;
    if (!expected) throw new ProtocolError('a reply to no request');
    if (--expected.repliesLeft > 0) return;
    const error = errorIn(reply, start, end);
    if (error !== undefined && this.endsWith(error)) return;
    this.takeExpected();
    this.session.answeredThrough = expected.number;
    const { sender, request } = expected;
    if (expected.opensSession) this.noteOpened(reply.subarray(start, end));
    if (!sender || !request) return;
    if (expected.refusal === undefined) sender.onReply(request, reply, start, end);
    else sender.onFailure(request, expected.refusal);
  }

  /** Returns whether the connection is given up for that reply. */
  private endsWith(error: string): boolean {
    // The node runs nothing behind that refusal.
    if (error === SESSION_ENDED) this.fail(NEVER_RAN);
    // It does not know the outcome, but its group's leader does.
    else if (hasCode(error, 'TIMEOUT') && this.writeCount > 0 && this.session.id !== undefined)
      this.breakOff(`TIMEOUT The node at ${this.address} cannot tell whether the command was committed`);
    return this.isClosed;
  }

  private takeExpected(): Expected | undefined {
    const expected = this.expected.shift();
    const request = expected?.request;
    if (!request) return expected;
    this.inFlight--;
    this.requestBytes -= request.requestBytes;
    if (request.handling?.lease === 'waits') this.waitCount--;
    if (request.writes) this.writeCount--;
    return expected;
  }

  private onGreeting(reply: Buffer): void {
    const error = errorIn(reply);
    if (error !== undefined) {
      this.fail(`ERR The node at ${this.address} refuses this proxy: ${withoutEcho(error)}`);
      return;
    }
    const text = reply.toString('latin1', 1, reply.length - 2);
    this.isGreeted = true;
    if (text.startsWith(JUDGES_CLAIMS)) {
      this.judgingGroupId = text.slice(JUDGES_CLAIMS.length);
      this.openSession();
    } else this.becomeReady();
  }

  private openSession(): void {
    this.isOpening = true;
    this.session.lastNumber++;
    this.link.write([OPEN_SESSION]);
  }

  /** Only a leader can open a session. Any other node would refuse the requests too, and the next ones ask again. */
  private onFirstOpened(reply: Buffer): void {
    if (!this.isOpening) throw new ProtocolError('a reply to no request');
    this.isOpening = false;
    const error = errorIn(reply);
    if (error === undefined || !isRetryable(error)) {
      this.noteOpened(reply);
      this.becomeReady();
      return;
    }
    this.early = [];
    for (const { sender, request } of this.takeAllExpected())
      if (request) sender?.onFailure(request, refusalOf(request, isRefusal(error) ? error : NO_LEADER));
  }

  private noteOpened(reply: Buffer): void {
    this.session.onOpened(reply, this.owner.nowMs, this.env.settings.electionTimeoutMs);
  }

  private becomeReady(): void {
    this.isReady = true;
    for (const write of this.early) write();
    this.early = [];
    this.flush();
  }

  /** Like `fail`, but if writes may have run, the group is asked about them first. */
  private breakOff(error: string): void {
    const { address, judgingGroupId: groupId, session } = this;
    if (session.id === undefined || groupId === undefined || this.writeCount === 0) {
      this.fail(error);
      return;
    }
    const { proxyResponseTimeoutMs, electionTimeoutMs } = this.env.settings;
    const nowMs = this.env.clock.monotonicMs();
    const deadlineMs = Math.max(
      (this.isWaiting ? nowMs : this.activeAtMs) + proxyResponseTimeoutMs,
      nowMs + LEADER_WAIT_ELECTION_TIMEOUTS * electionTimeoutMs,
    );
    const requests: Break['requests'][number][] = [];
    this.shut();
    for (const { sender, request, number } of this.takeAllExpected()) {
      if (!sender || !request) continue;
      if (sender.onBreak) requests.push({ sender, request, number });
      else sender.onFailure(request, error);
      sender.onBreak?.();
    }
    const { id: sessionId, answeredThrough } = session;
    this.owner.onBreak({ address, groupId, sessionId, answeredThrough, requests, error, deadlineMs });
  }

  private fail(error: string): void {
    if (this.isClosed) return;
    this.shut();
    for (const { sender, request } of this.takeAllExpected()) if (request) sender?.onFailure(request, error);
  }

  private shut(): void {
    this.isClosed = true;
    this.link.destroy();
    this.replies.dropPartial();
    this.owner.onClosed(this);
  }

  private takeAllExpected(): Expected[] {
    const all: Expected[] = [];
    for (let next = this.takeExpected(); next; next = this.takeExpected()) all.push(next);
    return all;
  }
}
