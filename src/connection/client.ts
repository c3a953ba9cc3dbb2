import type { Settings } from '../../config/options.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { RarePathListener } from '../../raft/runtime/rare-paths.js';
import type { SlotRange } from '../../shardgroups/slots.js';
import type { Stats } from '../commands/stats.js';
import type { Round } from '../dispatch/admit/freshness.js';
import { MAX_QUERY_BUFFER_BYTES } from '../dispatch/command-runner.js';
import type { Link, LinkHandler } from '../net/network.js';
import type { Argv } from '../protocol/argv.js';
import { ProtocolError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { RequestDecoder } from '../protocol/request-decoder.js';
import { LEADER_CHANGED } from '../proxy/errors.js';
import type { Pipeline } from '../proxy/pipeline.js';
import type { Relay } from '../proxy/relay.js';
import type { Subscribed, Subscriber } from '../pubsub/subscriptions.js';
import { type Block, heapBytesOfWait } from './blocked-clients.js';
import { type ClientMemory, CONNECTION_BYTES, EVICTED } from './client-memory.js';
import { Outbox, type Redirect } from './outbox.js';
import { Session } from './session.js';
import { type SharedMessage, SharedMessages } from './shared-messages.js';

/** How far reading may run ahead of execution. Beyond it the socket is paused, and TCP slows the sender. */
const MAX_READ_AHEAD_BYTES = 1024 * 1024;
/** The same while clients are short of memory. */
const TIGHT_READ_AHEAD_BYTES = 16 * 1024;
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
  readonly noteRarePath: RarePathListener;
  readonly stats: Stats;
  readonly memory: ClientMemory;
  readonly guard: { readonly isOpen: boolean };
  readonly writer: ReplyWriter;
  readonly redirect: Redirect;
  /** It may have a request to run. */
  onRunnable(client: Client): void;
  /** It broke a limit, and is being closed. */
  onOverLimit(client: Client, limit: string): void;
  /** It has messages to be sent at the end of the turn. */
  onPushed(client: Client): void;
  /** It is to let go of its watches, its transaction, its wait and its subscriptions. */
  onExpelled(client: Client): void;
  onGone(client: Client): void;
}

/** One client connection: its bytes in and out, and the limits on them. */
export class Client implements LinkHandler, Subscriber {
  session = new Session();
  libraryName = '';
  libraryVersion = '';
  lastCommand = NO_COMMAND;
  readonly outbox: Outbox;
  readonly connectedAtMs: number;
  activeAtMs: number;
  /** A request that was decoded and could not run yet. */
  parked: Argv | undefined;
  block: Block | undefined;
  subscribed: Subscribed | undefined;
  /** Its commands that this node has forwarded, from the first one on. */
  pipeline: Pipeline | undefined;
  /** This node's copy could not answer the current request, which is therefore to be forwarded. */
  needsLeader = false;
  /** It is another node's proxy. */
  relay: Relay | undefined;
  /** Since when its requests have waited for a leader. */
  heldSinceMs: number | undefined;
  /** It was told of a new leader, and has until then to move there by itself. */
  leavesByMs = Number.NEGATIVE_INFINITY;
  /** The slots that it was told of. */
  leavingSlots: readonly SlotRange[] = [];
  /** A follower's clock as this connection has seen it. It never falls, so a key that was overdue stays so. */
  readClockMs = 0;
  /** The round of read confirmation that was asked for once this much input had arrived. */
  readRound: { readonly round: number; readonly throughBytes: number; readonly asker: object } | undefined;
  /** Its `AUTH` waits for this, so that the node is sure of its group's users. */
  loginRound: Round | undefined;
  receivedBytes = 0;
  /** A command is at work in the background, and the requests behind it wait. */
  isBusy = false;
  /** No more requests are run. */
  isClosing = false;
  /** It came when `maxclients` was reached, and may send nothing but the commands between nodes. */
  isOverflow = false;
  inputEnded = false;
  /** It has shown the cluster's credentials in a command between nodes. */
  isNodeLink = false;
  wasServed = false;
  wasEvicted = false;
  /** It is sent nothing more, and what it still holds is about to be freed. */
  isDropped = false;
  sharedMessages: SharedMessages | undefined;
  /** For `ClientMemory`. */
  countedBytes = 0;
  countedHeapBytes = 0;

  private readonly decoder: RequestDecoder;
  private readAheadBytes = 0;
  private isPaused = false;
  private isGone = false;
  private queuedWrites = 0;
  private overSoftLimitSinceMs: number | undefined;

  constructor(
    readonly id: number,
    readonly link: Link,
    private readonly context: ClientContext,
  ) {
    this.connectedAtMs = this.activeAtMs = context.clock.monotonicMs();
    this.decoder = new RequestDecoder(context.settings, this);
    this.outbox = new Outbox(context.writer, (slot) => this.refusalFor(slot), this);
    link.listen(this);
  }

  get protocol(): 2 | 3 {
    return this.session.protocol;
  }

  get isStranger(): boolean {
    return this.session.login === undefined && !this.context.guard.isOpen;
  }

  get inputBytes(): number {
    return this.decoder.bufferedBytes;
  }

  get outputBytes(): number {
    const { unsentBytes } = this.link;
    return (
      this.outbox.heldBytes + (unsentBytes > 0 ? unsentBytes + this.queuedWrites * QUEUED_WRITE_OVERHEAD_BYTES : 0)
    );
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
    const { session, block } = this;
    const labelBytes = session.name.length + this.libraryName.length + this.libraryVersion.length;
    let bytes = CONNECTION_BYTES + labelBytes + this.decoder.heapBytes + this.outbox.heapBytes;
    if (this.queuedWrites > 0 && this.link.unsentBytes > 0) bytes += this.queuedWrites * QUEUED_WRITE_HEAP_BYTES;
    if (session.transaction) bytes += session.transaction.heapBytes;
    if (session.watch) bytes += WATCH_HEAP_BYTES;
    if (session.remoteWatch) bytes += CONNECTION_BYTES;
    if (block) bytes += heapBytesOfWait(block.wait);
    if (this.subscribed) bytes += SUBSCRIBER_HEAP_BYTES;
    if (this.pipeline) bytes += this.pipeline.heapBytes;
    return bytes + Math.floor(this.stateBytes / STATE_BYTES_PER_HEAP_BYTE);
  }

  /** What its commands have left behind, off the heap. The request of a proxy's blocked client is among that. */
  get stateBytes(): number {
    const { session, block, subscribed } = this;
    let bytes = (session.transaction?.sizeBytes ?? 0) + (session.watch?.keys.bytes ?? 0);
    if (block) bytes += block.keys.bytes + this.decoder.heldBytes;
    return subscribed ? bytes + subscribed.bytes : bytes;
  }

  /** Requests and replies on their way. */
  get bufferBytes(): number {
    const outputBytes = Math.max(0, this.outputBytes - (this.sharedMessages?.othersBytes ?? 0));
    return (this.block ? 0 : this.decoder.heldBytes) + outputBytes + (this.pipeline?.heldBytes ?? 0);
  }

  get arrivingCommandName(): string | undefined {
    return this.parked ? undefined : this.decoder.arrivingName;
  }

  /** One that is still reading a reply is not idle. That is for `client-output-buffer-limit` to judge. */
  get isIdle(): boolean {
    if (this.relay || this.session.isMonitor) return false;
    return !this.isBusy && !this.parked && !this.subscribed && this.outbox.isEmpty && this.link.unsentBytes === 0;
  }

  /** For a command that another node answers. The reads behind it must see what it saw and did, and so ask anew. */
  forgetReadRound(): void {
    this.readRound = undefined;
  }

  /** Throws `ProtocolError`. */
  nextRequest(): Argv | undefined {
    const argv = this.parked ?? this.decoder.next();
    this.parked = undefined;
    // Only a single request can break the limit: requests that merely wait their turn pause the socket.
    const requestBytes = argv ? argv.requestEnd - argv.requestStart : this.decoder.bufferedBytes;
    if (requestBytes > Math.min(this.context.settings.clientQueryBufferLimitBytes, MAX_QUERY_BUFFER_BYTES)) {
      this.context.onOverLimit(this, 'client-query-buffer-limit');
      throw new ProtocolError('Protocol error: the request is larger than client-query-buffer-limit');
    }
    if (argv && this.decoder.bufferedBytes > TIGHT_READ_AHEAD_BYTES) return argv;
    // Even before a request has run, since it may block, and a hang-up shows only on a socket that is read.
    this.readAheadBytes = argv ? this.decoder.bufferedBytes : 0;
    this.resumeReading();
    if (argv) return argv;
    this.heldSinceMs = undefined;
    this.isClosing ||= this.inputEnded;
    return undefined;
  }

  inputEndBehind(argv: Argv): number {
    return this.decoder.endBehind(argv);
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

  /** Sends the replies that the gate has let through. */
  flush(): void {
    const replies = this.outbox.takeReleased();
    if (this.isDropped) return;
    if (replies.length > 0) {
      // TLS never finishes a write at once, so what was queued earlier is seen to be gone only now.
      if (this.link.unsentBytes === 0) this.queuedWrites = 0;
      this.link.write(replies);
      this.queuedWrites = this.link.unsentBytes > 0 ? this.queuedWrites + replies.length : 0;
      for (const { length } of replies) this.context.stats.outputBytes += length;
    }
    this.recount();
    if (!this.isClosing) return;
    // Its input is dropped from here on, so that it can finish writing and start to read.
    this.resumeReading();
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
    const isOwedByOthers = this.pipeline?.isIdle === false;
    this.isClosing = true;
    this.pipeline?.close();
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
    const owedBytes = this.outputBytes + this.outbox.heapBytes + (this.pipeline?.heldBytes ?? 0);
    if (this.isClosing || this.pipeline?.isBlocked || 2 * owedBytes > this.totalBytes - CONNECTION_BYTES) {
      this.destroy();
      return;
    }
    // Some libraries fail on a reply to no request.
    const isAsking = !this.isBusy && (this.parked !== undefined || this.inputBytes > 0);
    this.context.onExpelled(this);
    this.parked = undefined;
    this.decoder.clear();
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
    this.resumeReading();
    return this.decoder.takeRest();
  }

  destroy(): void {
    this.leave();
    this.link.destroy();
  }

  onVerdict(): void {
    this.flush();
  }

  onReplaced(error: string): void {
    this.context.stats.noteError(error);
  }

  onData(chunk: Buffer): void {
    if (this.isClosing) return;
    this.context.stats.inputBytes += chunk.length;
    this.receivedBytes += chunk.length;
    this.decoder.push(chunk);
    this.readAheadBytes += chunk.length;
    this.recount();
    const isFarAhead =
      this.readAheadBytes > TIGHT_READ_AHEAD_BYTES &&
      (this.readAheadBytes > MAX_READ_AHEAD_BYTES || (this.context.memory.isTight && !this.isNodeLink));
    if (isFarAhead && !this.isPaused) {
      this.isPaused = true;
      this.link.pause();
    }
    this.context.onRunnable(this);
  }

  onEnd(): void {
    this.inputEnded = true;
    this.pipeline?.onHangUp();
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

  /** For a command that ran here and came to nothing. Later ones may have been forwarded, so it is not sent after them. */
  private refusalFor(slot: number): string {
    const { followerProxy, clusterProxy } = this.context.settings;
    this.relay?.noteRefusal();
    if (this.relay || !(followerProxy || clusterProxy)) return this.context.redirect(slot);
    this.context.noteRarePath("proxy's own command lost with its leadership");
    return LEADER_CHANGED;
  }

  private resumeReading(): void {
    if (this.isPaused) this.link.resume();
    this.isPaused = false;
  }

  private leave(): void {
    if (this.isGone) return;
    this.isGone = true;
    this.drop();
    this.pipeline?.close();
    this.context.onGone(this);
  }
}
