import type { Address } from '../../shardgroups/address.js';
import { DATABASES_LEVEL, OTHER_DATABASE } from '../../shardgroups/databases.js';
import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../shardgroups/feature-level.js';
import { type Claim, JUDGES_CLAIMS } from '../acl/claim.js';
import { peerRequest, withoutEcho } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Link, LinkHandler } from '../net/network.js';
import { encodeRequest } from '../protocol/encode-request.js';
import type { Redirection } from '../protocol/error-codes.js';
import { ProtocolError } from '../protocol/errors.js';
import { Fifo } from '../protocol/fifo.js';
import { MAX_MESSAGE_BYTES } from '../protocol/limits.js';
import { Chunks } from './chunks.js';
import { errorIn } from './errors.js';
import { INCOMPLETE, ReplyFramer } from './reply-framer.js';

// At either bound, clients with a command for this node wait.
const MAX_IN_FLIGHT = 64 * 1024;
const MAX_REQUEST_BYTES = 32 * 1024 * 1024;

const ASKING = encodeRequest(['ASKING']);
const PING = encodeRequest(['PING']);
const LONG_BATCH_HEAD = Buffer.from('*10\r\n$16\r\nRAFT.PROXY.BATCH\r\n');
const BATCH_HEAD = Buffer.from('*8\r\n$16\r\nRAFT.PROXY.BATCH\r\n');
const NAME_ONLY_BATCH_HEAD = Buffer.from('*7\r\n$16\r\nRAFT.PROXY.BATCH\r\n');

/** What a connection must know of a request. `ForwardedRequest` explains the fields. */
interface Outgoing
  extends Readonly<Record<'start' | 'end' | 'requestBytes' | 'waitedMs' | 'sentAtMs' | 'startedAtMs', number>> {
  readonly bytes: Buffer;
  readonly redirection: Redirection | undefined;
  readonly handling: { readonly requestCount?: number; readonly lease?: 'waits' | 'watches' } | undefined;
}

/** One client's side of its requests. Exactly one of the two is called for each that is sent. */
export interface Sender {
  /** The number of its current sequence of requests, which `Pipeline` explains. */
  readonly sequence: number;
  readonly protocol: 2 | 3;
  readonly database: number;
  readonly noTouch?: boolean;
  /** Who it is, as that group is to be told. */
  claimFor(groupId: string): Claim;
  /** This much more of an unfinished reply is held for it, or less once that is whole or lost. */
  onArriving?(bytes: number): void;
  onReply(request: Outgoing, reply: Buffer, start: number, end: number): void;
  /** `error` is a refusal if the request never left. */
  onFailure(request: Outgoing, error: string): void;
}

export interface UpstreamOwner {
  readonly nowMs: number;
  /** The latest sequence that any client has begun. */
  readonly lastSequence: number;
  onUnsent(upstream: Upstream): void;
  onClosed(upstream: Upstream): void;
  onLost(upstream: Upstream, why: string): void;
}

interface Expected {
  readonly sender: Sender | undefined;
  readonly request: Outgoing | undefined;
  repliesLeft: number;
  /** The error that stands for its reply, if it was not sent after all. */
  refusal?: string;
}

/** A connection to a node that runs forwarded requests. Nothing is sent before that node has accepted it. */
export class Upstream implements LinkHandler {
  isReady = false;
  isClosed = false;
  isEnding = false;
  /** When it last gave a sign of life, or began to owe one. */
  activeAtMs: number;
  inFlight = 0;

  private readonly link: Link;
  private readonly framer = new ReplyFramer();
  private readonly unsent = new Chunks();
  private readonly expected = new Fifo<Expected>();
  /** What is to be written once the greeting has told how. */
  private early: (() => void)[] = [];
  /** The group of a node that judges credentials. One of feature level 1 takes only names, and is sent no digest. */
  private judgingGroupId: string | undefined;
  private requestBytes = 0;
  private waitCount = 0;
  private sequence = 0;
  private isFlushDue = false;
  private hasEnded = false;
  private partial: Buffer[] = [];
  private partialBytes = 0;
  private partialFor: Sender | undefined;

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

  send(sender: Sender, request: Outgoing): void {
    const isAsking = request.redirection?.isAsk === true;
    const waits = request.handling?.lease === 'waits';
    const repliesLeft = (request.handling?.requestCount ?? 1) + Number(isAsking);
    const expected = { sender, request, repliesLeft };
    if (this.isReady) this.write(sender, request, expected);
    else this.early.push(() => this.write(sender, request, expected));
    this.inFlight++;
    this.requestBytes += request.requestBytes;
    if (waits) this.waitCount++;
    this.expect(expected);
  }

  /** Sends a request whose reply nobody needs. */
  post(request: Buffer): void {
    const write = (): void => {
      this.unsent.add(request, 0, request.length);
      // A node of feature level 1 takes what follows a request between nodes for the cluster's own, until a new batch.
      this.sequence = 0;
    };
    if (this.isReady) write();
    else this.early.push(write);
    this.expect({ sender: undefined, request: undefined, repliesLeft: 1 });
  }

  /** Says that no more requests will come, which ends a wait on the other side. Replies still arrive. */
  end(): void {
    this.isEnding = true;
    this.flushLater();
  }

  flush(): void {
    this.isFlushDue = false;
    if (!this.isReady || this.isClosed || this.hasEnded) return;
    if (!this.unsent.isEmpty) this.link.write(this.unsent.take());
    this.hasEnded = this.isEnding;
    if (this.isEnding) this.link.end();
  }

  /** Closes it for a fault of the node or the network. */
  close(why: string): void {
    if (this.isClosed) return;
    this.fail(`${this.isReady ? 'TIMEOUT' : 'CLUSTERDOWN'} The node at ${this.address} ${why}`);
    this.owner.onLost(this, why);
  }

  retire(): void {
    this.fail(`TIMEOUT The connection to ${this.address} was closed before the reply came`);
  }

  onData(chunk: Buffer): void {
    this.activeAtMs = this.env.clock.monotonicMs();
    try {
      for (let at = 0; at < chunk.length && !this.isClosed; ) at = this.readReply(chunk, at);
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
    const waitedMs =
      request.handling?.lease === 'waits' ? request.waitedMs + request.sentAtMs - request.startedAtMs : 0;
    if (sender.sequence !== this.sequence) this.beginBatch(sender, waitedMs);
    if (request.redirection?.isAsk) this.unsent.add(ASKING, 0, ASKING.length);
    this.unsent.add(request.bytes, request.start, request.end);
  }

  private beginBatch(sender: Sender, waitedMs: number): void {
    const { writer } = this.unsent;
    const { sequence, protocol, database, noTouch } = sender;
    const isLong = database !== 0 || noTouch;
    const isJudged = this.judgingGroupId !== undefined;
    const { kind, name, evidence } = sender.claimFor(this.judgingGroupId ?? '');
    this.sequence = sequence;
    writer.bytes(isLong ? LONG_BATCH_HEAD : isJudged ? BATCH_HEAD : NAME_ONLY_BATCH_HEAD);
    writer.bulkText(String(sequence));
    writer.bulkText(String(this.owner.lastSequence));
    writer.bulkText(String(protocol));
    writer.bulkText(String(Math.floor(waitedMs)));
    writer.bulkText(isJudged || kind === 'cluster' ? kind : 'user');
    writer.bulkText(name);
    if (isJudged) writer.bulkText(evidence);
    if (!isLong) return;
    writer.bulkText(String(database));
    writer.bulkText(noTouch ? 'no-touch' : 'touch');
  }

  private expect(expected: Expected): void {
    if (this.isReady && this.isIdle) this.activeAtMs = this.owner.nowMs;
    this.expected.push(expected);
    this.flushLater();
  }

  private flushLater(): void {
    if (!this.isFlushDue) this.owner.onUnsent(this);
    this.isFlushDue = true;
  }

  private readReply(chunk: Buffer, start: number): number {
    const end = this.framer.findEnd(chunk, start);
    if (end === INCOMPLETE) {
      if (this.partial.length === 0) this.partialFor = this.expected.first?.sender;
      this.partial.push(chunk.subarray(start));
      this.partialBytes += chunk.length - start;
      this.partialFor?.onArriving?.(chunk.length - start);
      if (this.partialBytes > MAX_MESSAGE_BYTES) throw new ProtocolError('too long a reply');
      return chunk.length;
    }
    if (this.partialBytes === 0) {
      this.deliver(chunk, start, end);
    } else {
      const reply = Buffer.concat([...this.partial, chunk.subarray(start, end)]);
      this.dropPartial();
      this.deliver(reply, 0, reply.length);
    }
    return end;
  }

  private dropPartial(): void {
    this.partialFor?.onArriving?.(-this.partialBytes);
    this.partialFor = undefined;
    this.partial = [];
    this.partialBytes = 0;
  }

  private deliver(reply: Buffer, start: number, end: number): void {
    if (!this.isReady) {
      this.onGreeting(reply.subarray(start, end));
      return;
    }
    const expected = this.expected.first;
    if (!expected) throw new ProtocolError('a reply to no request');
    if (--expected.repliesLeft > 0) return;
    this.expected.shift();
    const { sender, request } = expected;
    if (!sender || !request) return;
    this.inFlight--;
    this.requestBytes -= request.requestBytes;
    if (request.handling?.lease === 'waits') this.waitCount--;
    if (expected.refusal === undefined) sender.onReply(request, reply, start, end);
    else sender.onFailure(request, expected.refusal);
  }

  private onGreeting(reply: Buffer): void {
    const error = errorIn(reply);
    if (error !== undefined) {
      this.fail(`ERR The node at ${this.address} refuses this proxy: ${withoutEcho(error)}`);
      return;
    }
    const text = reply.toString('latin1', 1, reply.length - 2);
    if (text.startsWith(JUDGES_CLAIMS)) this.judgingGroupId = text.slice(JUDGES_CLAIMS.length);
    this.isReady = true;
    for (const write of this.early) write();
    this.early = [];
    this.flush();
  }

  private fail(error: string): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.link.destroy();
    this.dropPartial();
    this.owner.onClosed(this);
    for (let next = this.expected.shift(); next; next = this.expected.shift()) {
      if (next.request) next.sender?.onFailure(next.request, error);
    }
  }
}
