import type { Settings } from '../../config/options.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { Stats } from '../commands/stats.js';
import type { Link, LinkHandler } from '../net/network.js';
import type { Argv } from '../protocol/argv.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { RequestDecoder } from '../protocol/request-decoder.js';
import { type SharedMessage, SharedMessages } from '../pubsub/shared-messages.js';
import type { Subscribed, Subscriber } from '../pubsub/subscriptions.js';
import type { Gate, Ticket } from '../replication/gate.js';
import { type Block, heapBytesOfWait } from './block.js';
import { Account, type ClientMemory, CONNECTION_BYTES, EVICTED, LATE_COUNT_BYTES } from './client-memory.js';
import { FollowerView } from './follower-view.js';
import { Inbox } from './inbox.js';
import { Outbox } from './outbox.js';
import { type PortKind, type ProxyReach, proxyReachOf } from './port-kind.js';
import type { ProxyConnection } from './proxy-connection.js';
import { Session } from './session.js';
import type { Transaction } from './transaction.js';
import { type Stretch, UnsettledRequests } from './unsettled-requests.js';

/** Charged for each write that the socket has not taken, which may keep a whole pooled buffer alive. */
const QUEUED_WRITE_OVERHEAD_BYTES = 4096;
/** Behind this many such writes, messages wait in the outbox, where small ones are joined and cost only their bytes. */
const MAX_QUEUED_WRITES = 128;
// What these take of the heap, whatever their size.
const QUEUED_WRITE_HEAP_BYTES = 512;
export const WATCH_HEAP_BYTES = 192;
export const SUBSCRIBER_HEAP_BYTES = 512;
/** The pages that hold what is off the heap have objects of their own on it. */
const STATE_BYTES_PER_HEAP_BYTE = 512;

export const NO_COMMAND = 'NULL';

export interface ClientContext {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly stats: Stats;
  readonly memory: ClientMemory;
  readonly guard: { readonly isOpen: boolean };
  readonly writer: ReplyWriter;
  /** The error for its command for `slot`, which ran here and then came to nothing. */
  refusalFor(client: Client, slot: number): string;
  /** It may have a request to run. */
  onRunnable(client: Client): void;
  /** It broke a limit, and is being closed. */
  onOverLimit(client: Client, limit: string): void;
  /** It has messages to be sent at the end of the turn. */
  onPushed(client: Client): void;
  /** It is to let go of its watches, its transaction, its wait and its subscriptions. */
  onExpelled(client: Client): void;
  /** Its requests are about to be read again. It is to let go of its wait. */
  onRewound(client: Client): void;
  onGone(client: Client): void;
}

/** The commands that this node's proxy has forwarded for a client, as far as they bear on its memory and its closing. */
export interface Forwarded {
  readonly heapBytes: number;
  readonly heldBytes: number;
  readonly isIdle: boolean;
  readonly isBlocked: boolean;
  interrupt(end: 'timeout' | 'error'): void;
  withdraw(): void;
  onHangUp(): void;
  close(): void;
}

/**
 * One client connection: its bytes in and out, the limits on them, and the ways in which it ends. Its state lies in the
 * parts below. Others change its own fields only through its methods, except for those that name their owner.
 */
export class Client implements LinkHandler, Subscriber {
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly view = new FollowerView();
  readonly account = new Account();
  /** For `CLIENT LIST`. Unlike the session, it outlives `RESET`. */
  readonly info = { libraryName: '', libraryVersion: '', lastCommand: NO_COMMAND, connectedAtMs: 0, activeAtMs: 0 };
  /** Likewise. A *pipeline* is the requests that are decoded between two reads from the socket. */
  readonly totals = { outputBytes: 0, commands: 0, reads: 0, requests: 0, pipelines: 0 };
  readonly isStandalone: boolean;
  session = new Session();

  /** Owned by `BlockedClients`. */
  block: Block<Client> | undefined;
  /** Owned by `Subscriptions`. */
  subscribed: Subscribed | undefined;
  /** Owned by the handler of `PUBLISH`: the latest message that waits in its outbox. */
  unsentMessage: object | undefined;
  /** Owned by `ClientProxy`, from the first command that it forwards. */
  forwarded: Forwarded | undefined;
  /** Owned by the handler of `RAFT.PROXY`: this client is another node's proxy. */
  fromProxy: ProxyConnection | undefined;
  /** Undefined while it has no such requests. */
  unsettled: UnsettledRequests<Client> | undefined;

  /** A command is at work in the background, and the requests behind it wait. */
  isBusy = false;
  /** No more requests are run. */
  isClosing = false;
  /** It is another node of the cluster. */
  isNodeLink = false;
  /** It is sent nothing more, and what it still holds is about to be freed. */
  isDropped = false;

  private sharedMessages: SharedMessages | undefined;
  private isGone = false;
  private queuedWrites = 0;
  private startsPipeline = false;
  private overSoftLimitSinceMs: number | undefined;

  constructor(
    readonly id: number,
    readonly link: Link,
    readonly portKind: PortKind,
    /** It came when `maxclients` was reached, and may send nothing but the commands between nodes. */
    readonly isOverflow: boolean,
    private readonly context: ClientContext,
  ) {
    this.isStandalone = portKind === 'standalone';
    this.info.connectedAtMs = this.info.activeAtMs = context.clock.monotonicMs();
    this.inbox = new Inbox(new RequestDecoder(context.settings, this), link, context);
    this.outbox = new Outbox(context.writer, (slot) => context.refusalFor(this, slot), this);
    link.listen(this);
  }

  get protocol(): 2 | 3 {
    return this.session.protocol;
  }

  get proxyReach(): ProxyReach {
    return proxyReachOf(this.portKind, this.context.settings);
  }

  /** Whether its current request is that of a client of the standalone port, on this node or on its proxy's. */
  get speaksForStandalone(): boolean {
    return this.fromProxy ? this.fromProxy.isStandalone : this.isStandalone;
  }

  get isStranger(): boolean {
    return this.session.login === undefined && !this.context.guard.isOpen;
  }

  get inputBytes(): number {
    return this.inbox.decoder.bufferedBytes;
  }

  get outputBytes(): number {
    const { unsentBytes } = this.link;
    return (
      this.outbox.heldBytes + (unsentBytes > 0 ? unsentBytes + this.queuedWrites * QUEUED_WRITE_OVERHEAD_BYTES : 0)
    );
  }

  /** The part of `outputBytes` that is messages which lie in memory once for several subscribers. */
  get sharedOutputBytes(): number {
    return Math.min(this.outputBytes, this.sharedMessages?.bytes ?? 0);
  }

  /** Whether its socket is so far behind that it is given no message until it has caught up. */
  get isBackedUp(): boolean {
    return this.queuedWrites >= MAX_QUEUED_WRITES && this.link.unsentBytes > 0 && !this.isDropped;
  }

  /** All that it holds, which is the sum of the next three. */
  get totalBytes(): number {
    return this.heapBytes + this.stateBytes + this.bufferBytes;
  }

  get heapBytes(): number {
    const { session, block, info } = this;
    const labelBytes = session.name.length + info.libraryName.length + info.libraryVersion.length;
    let bytes = CONNECTION_BYTES + labelBytes + this.inbox.decoder.heapBytes + this.outbox.heapBytes;
    if (this.queuedWrites > 0 && this.link.unsentBytes > 0) bytes += this.queuedWrites * QUEUED_WRITE_HEAP_BYTES;
    if (session.transaction) bytes += session.transaction.heapBytes;
    if (session.watch) bytes += WATCH_HEAP_BYTES;
    if (session.tracker) bytes += session.tracker.heapBytes;
    if (session.remoteWatch) bytes += CONNECTION_BYTES;
    if (block) bytes += heapBytesOfWait(block.wait);
    if (this.subscribed) bytes += SUBSCRIBER_HEAP_BYTES;
    if (this.forwarded) bytes += this.forwarded.heapBytes;
    return bytes + Math.floor(this.stateBytes / STATE_BYTES_PER_HEAP_BYTE);
  }

  /** What its commands have left behind, off the heap. The request of a proxy's blocked client is among that. */
  get stateBytes(): number {
    const { session, block, subscribed } = this;
    let bytes = (session.transaction?.sizeBytes ?? 0) + (session.watch?.keys.bytes ?? 0);
    if (session.tracker) bytes += session.tracker.stateBytes;
    if (block) bytes += block.keys.bytes + this.inbox.decoder.heldBytes;
    return subscribed ? bytes + subscribed.bytes : bytes;
  }

  /** Requests and replies on their way. */
  get bufferBytes(): number {
    const outputBytes = Math.max(0, this.outputBytes - (this.sharedMessages?.othersBytes ?? 0));
    return (this.block ? 0 : this.inbox.decoder.heldBytes) + outputBytes + (this.forwarded?.heldBytes ?? 0);
  }

  /** One that is still reading a reply is not idle. That is for `client-output-buffer-limit` to judge. */
  private get isIdle(): boolean {
    if (this.fromProxy || this.session.isMonitor) return false;
    return !this.isBusy && !this.inbox.parked && !this.subscribed && this.outbox.isEmpty && this.link.unsentBytes === 0;
  }

  /** Throws `ProtocolError`. */
  nextRequest(): Argv | undefined {
    const isNew = this.inbox.parked === undefined;
    const argv = this.inbox.next(this);
    if (!argv) this.isClosing ||= this.inbox.hasEnded && !this.unsettled;
    else if (isNew) {
      this.totals.requests++;
      if (this.startsPipeline) this.totals.pipelines++;
      this.startsPipeline = false;
    }
    return argv;
  }

  /** Its current request, which found `transaction`, has run here. Unless it `isFinal`, a refusal has it read again. */
  keepUntilSettled(gate: Gate, ticket: Ticket, transaction: Transaction | undefined, isFinal: boolean): void {
    const { asking, tracker, replies } = this.session;
    this.unsettled ??= new UnsettledRequests();
    if (this.unsettled.latestTicket !== ticket) {
      this.unsettled.begin(gate, ticket, { transaction, asking, caching: tracker?.caching, block: this.block });
      // The outbox hears of a verdict only if it has a reply for it.
      if (replies !== 'on') gate.watch(ticket, this, 0);
    }
    if (isFinal || replies !== 'on') this.unsettled.markFinal();
  }

  resetSession(): void {
    this.session.endTransaction();
    this.session.tracker?.end();
    this.session = new Session();
  }

  setBusy(isBusy: boolean): void {
    this.isBusy = isBusy;
  }

  setNodeLink(isNodeLink: boolean): void {
    this.isNodeLink = isNodeLink;
  }

  /** Runs no more requests, and closes at the flush that sends the last reply that is due. */
  closeAfterReplies(): void {
    this.isClosing = true;
  }

  push(bytes: Buffer, shared?: SharedMessage): void {
    if (this.isDropped) return;
    if (shared) {
      this.sharedMessages ??= new SharedMessages();
      this.sharedMessages.add(shared, bytes.length);
    }
    this.outbox.push(bytes);
    this.context.onPushed(this);
  }

  /** Like `push`, but it does not wait for the replies that are held. */
  pushAhead(bytes: Buffer): void {
    if (this.isDropped) return;
    this.outbox.pushAhead(bytes);
    this.context.onPushed(this);
  }

  /** Sends the replies that the gate has let through. */
  flush(): void {
    this.sendReleased();
    this.afterSending();
  }

  private sendReleased(): void {
    if (this.unsettled) this.settle(this.unsettled);
    const replies = this.outbox.takeReleased();
    if (this.isDropped || replies.length === 0) return;
    // TLS never finishes a write at once, so what was queued earlier is seen to be gone only now.
    if (this.link.unsentBytes === 0) this.queuedWrites = 0;
    this.link.write(replies);
    this.queuedWrites = this.link.unsentBytes > 0 ? this.queuedWrites + replies.length : 0;
    for (const { length } of replies) {
      this.context.stats.outputBytes += length;
      this.totals.outputBytes += length;
    }
    if (!this.outbox.isCut) return;
    this.leave();
    this.link.end();
  }

  private settle(unsettled: UnsettledRequests<Client>): void {
    const refused = unsettled.settle();
    if (!unsettled.isEmpty) return;
    this.unsettled = undefined;
    if (this.isClosing) return;
    if (refused && !this.isBusy && this.outbox.dropFrom(refused[0]!.ticket)) this.rewind(refused);
    if (refused || this.inbox.parked || this.inbox.hasEnded) this.context.onRunnable(this);
  }

  private rewind(refused: readonly Stretch<Client>[]): void {
    const { session } = this;
    const { transaction, asking, caching, block } = refused[0]!.before;
    this.context.onRewound(this);
    this.inbox.putBack(refused.flatMap(({ requests }) => requests));
    this.view.forgetRound();
    this.block = block;
    session.transaction = transaction;
    session.asking = asking;
    if (session.tracker) session.tracker.caching = caching;
  }

  private afterSending(): void {
    if (this.isDropped) return;
    this.recount();
    if (!this.isClosing) return;
    // Its input is dropped from here on, so that it can finish writing and start to read.
    this.inbox.resumeReading();
    // An ended link has only a few seconds left, and a slow reader is owed all its replies.
    if (this.outbox.isEmpty && !this.isBusy && this.link.unsentBytes === 0) {
      this.leave();
      this.link.end();
    }
  }

  /** For whoever has changed what it holds, outside of its own requests. */
  recount(): void {
    this.sharedMessages?.keepWithin(this.isDropped ? 0 : this.outbox.heldBytes + this.link.unsentBytes);
    this.context.memory.count(this);
  }

  /** Called a few times a second. */
  review(nowMs: number): void {
    this.sharedMessages?.review();
    this.recount();
    this.checkOutputLimit(nowMs);
    // A socket does not report the drain of a few bytes.
    if (this.isClosing) this.flush();
    if (!this.isIdle) this.info.activeAtMs = nowMs;
    else if (nowMs - this.info.activeAtMs > (1000 * this.context.settings.timeoutSeconds || Infinity)) this.destroy();
  }

  /** Closes the connection if its unsent replies break `client-output-buffer-limit`. */
  checkOutputLimit(nowMs: number): void {
    const { hardBytes, softBytes, softSeconds } =
      this.context.settings.clientOutputBufferLimit[this.subscribed ? 'pubsub' : 'normal'];
    if (hardBytes === 0 && softBytes === 0) return;
    const bytes = this.outbox.heldBytes + this.link.unsentBytes;
    this.overSoftLimitSinceMs = softBytes > 0 && bytes >= softBytes ? (this.overSoftLimitSinceMs ?? nowMs) : undefined;
    const isOverSoft = nowMs - (this.overSoftLimitSinceMs ?? nowMs) > softSeconds * 1000;
    if (!isOverSoft && (hardBytes === 0 || bytes < hardBytes)) return;
    this.context.onOverLimit(this, 'client-output-buffer-limit');
    this.destroy();
  }

  /** Sends a last error behind the replies that are still due, and closes. */
  dismiss(error: string): void {
    this.context.writer.error(error);
    this.outbox.collect();
    this.isClosing = true;
    this.flush();
  }

  /** Closes it once the replies that are due have left. What it waits for is given up. */
  expel(): void {
    const isOwedByOthers = this.forwarded?.isIdle === false;
    this.isClosing = true;
    this.forwarded?.close();
    this.context.onExpelled(this);
    // Their replies are dropped from here on, and none behind them may take their place.
    if (isOwedByOthers) this.destroy();
    else this.flush();
  }

  /**
   * Closes it for the sake of its memory. Unless its replies are most of that, it gets them first, so that no write is
   * left in doubt. The error behind them then answers the first request that did not run.
   */
  evict(): void {
    if (this.isGone) return;
    const owedBytes = this.outputBytes + this.outbox.heapBytes + (this.forwarded?.heldBytes ?? 0);
    if (this.isClosing || this.forwarded?.isBlocked || 2 * owedBytes > this.totalBytes - CONNECTION_BYTES) {
      this.destroy();
      return;
    }
    // Some libraries fail on a reply to no request.
    const isAsking = !this.isBusy && (this.inbox.parked !== undefined || this.inputBytes > 0);
    this.context.onExpelled(this);
    this.session.tracker?.invalidateAll();
    this.inbox.park(undefined);
    this.inbox.decoder.clear();
    this.isClosing = true;
    if (isAsking) this.dismiss(EVICTED);
    else this.flush();
  }

  /** Frees its output at once, for when it cannot be destroyed yet. `destroyIfDropped` must follow. */
  drop(): void {
    this.isDropped = this.isClosing = true;
    this.outbox.dropBytes();
    this.recount();
  }

  destroyIfDropped(): void {
    if (this.isDropped && !this.isGone) this.destroy();
  }

  /** Gives the link up to another handler. Returns the bytes that were read and not yet decoded. */
  detach(): Buffer {
    this.leave();
    this.inbox.resumeReading();
    return this.inbox.decoder.takeRest();
  }

  destroy(): void {
    this.leave();
    this.link.destroy();
  }

  onTooLarge(): void {
    this.context.onOverLimit(this, 'client-query-buffer-limit');
  }

  onVerdict(): void {
    this.sendReleased();
    const holdsLittle = this.account.bytes <= CONNECTION_BYTES + LATE_COUNT_BYTES && this.queuedWrites === 0;
    if (!holdsLittle || this.isClosing) this.afterSending();
  }

  onReplaced(error: string): void {
    this.context.stats.noteError(error);
    // A request that is in doubt may turn out not to have run.
    this.fromProxy?.noteRefusal();
  }

  onData(chunk: Buffer): void {
    if (this.isClosing) return;
    this.context.stats.inputBytes += chunk.length;
    this.totals.reads++;
    this.startsPipeline = true;
    this.inbox.push(chunk);
    if (this.inputBytes > LATE_COUNT_BYTES) this.recount();
    if (this.inbox.isReadingAhead) this.inbox.pauseIfFarAhead(this.context.memory.isTight && !this.isNodeLink);
    this.context.onRunnable(this);
  }

  onEnd(): void {
    this.inbox.hasEnded = true;
    this.forwarded?.onHangUp();
    if (!this.isClosing) this.context.onRunnable(this);
  }

  onDrain(): void {
    this.queuedWrites = 0;
    this.recount();
    if (this.isClosing) this.flush();
    else this.context.onRunnable(this);
  }

  onClose(): void {
    this.leave();
  }

  private leave(): void {
    if (this.isGone) return;
    this.isGone = true;
    this.session.tracker?.end();
    this.drop();
    this.forwarded?.close();
    this.context.onGone(this);
  }
}
