import { MalformedError } from '../../../raft/codec/codec.js';
import type { Clock } from '../../../raft/runtime/clock.js';
import { withoutEcho } from '../../net/credentials.js';
import type { Link, LinkHandler } from '../../net/network.js';
import { OLDEST_WIRE_VERSION } from '../../net/wire-version.js';
import { FrameReader } from './frame-reader.js';
import { encodeFrame, type Frame, inWireVersion, type LinkMessage } from './wire.js';

const MAX_QUEUED_MESSAGES = 64;
const MAX_HANDSHAKE_REPLY_BYTES = 1024;
/** Raft's windows keep far less than this unsent, but for single huge entries. More is dropped, as on a bad network. */
const MAX_UNSENT_BYTES = 2 ** 30;
const KEEPALIVES_PER_TIMEOUT = 3;

export type Closure =
  { readonly cause: 'closed' | 'silent' } | { readonly cause: 'refused' | 'malformed'; readonly detail: string };

export interface PeerLinkEvents {
  /** The other side has shown that it speaks the protocol. */
  onOpen(link: PeerLink): void;
  onMessage(message: LinkMessage): void;
  onClose(link: PeerLink, closure: Closure): void;
}

/** One connection between two nodes of a group. Either side may send messages once the handshake is over. */
export class PeerLink implements LinkHandler {
  isOpen = false;
  readonly createdAtWallMs: number;
  /** The other side's last offer of a feature level. */
  offeredLevel: number | undefined;
  private sentLevel: number | undefined;
  private isClosed = false;
  private readonly reader = new FrameReader();
  /** On the side that dials, the answer to the handshake so far. Undefined once it is whole. */
  private handshakeReply: string | undefined;
  private queued: Frame[] = [];
  private heardAtMs: number;
  private sentAtMs: number;
  private checkedAtMs: number;

  constructor(
    private readonly link: Link,
    private readonly clock: Clock,
    private readonly events: PeerLinkEvents,
    readonly wireVersion: number,
    handshake?: Buffer,
  ) {
    this.heardAtMs = this.sentAtMs = this.checkedAtMs = clock.monotonicMs();
    this.createdAtWallMs = clock.wallMs();
    link.listen(this);
    if (!handshake) return;
    this.handshakeReply = '';
    link.write([handshake]);
  }

  get unsentBytes(): number {
    return this.link.unsentBytes;
  }

  /** Whether a message would leave now. One that waits for an earlier write leaves only when the turn is over. */
  get sendsAtOnce(): boolean {
    return this.isOpen && this.link.unsentBytes === 0;
  }

  send(frame: Frame): void {
    if (this.handshakeReply !== undefined) {
      if (this.queued.length < MAX_QUEUED_MESSAGES) this.queued.push(frame);
    } else if (!this.isClosed && this.link.unsentBytes < MAX_UNSENT_BYTES) {
      const spoken = inWireVersion(frame, this.wireVersion);
      if (!spoken) return;
      this.sentAtMs = this.clock.monotonicMs();
      this.link.write(encodeFrame(spoken));
    }
  }

  /** A cut cable resets nothing, so each side speaks regularly and drops a link that has gone silent. */
  keepAlive(nowMs: number, timeoutMs: number): void {
    const intervalMs = timeoutMs / KEEPALIVES_PER_TIMEOUT;
    // While this process was busy it read nothing, and that is no silence on the part of the other side.
    const busyMs = nowMs - this.checkedAtMs - intervalMs;
    if (busyMs > 0) this.heardAtMs = Math.max(this.heardAtMs, Math.min(nowMs, this.heardAtMs + busyMs));
    this.checkedAtMs = nowMs;
    if (nowMs - this.heardAtMs > timeoutMs) this.close({ cause: 'silent' });
    else if (this.isOpen && nowMs - this.sentAtMs > intervalMs) this.send({ type: 'keepalive' });
  }

  /** Tells the other side, unless it knows, or is too old to understand. */
  offer(level: number): void {
    if (!this.isOpen || level === this.sentLevel || this.wireVersion === OLDEST_WIRE_VERSION) return;
    this.sentLevel = level;
    this.send({ type: 'offer', level });
  }

  /** Keeps out a node that went back to an older version just as the group's feature level rose. */
  requireWireVersion(oldest: number): void {
    if (this.wireVersion < oldest) this.close({ cause: 'closed' });
  }

  excuse(durationMs: number): void {
    this.heardAtMs = Math.max(this.heardAtMs, this.clock.monotonicMs() + durationMs);
  }

  endExcuse(): void {
    this.heardAtMs = this.clock.monotonicMs();
  }

  /** Sends what was written, and closes without an event. */
  retire(): void {
    this.isClosed = true;
    this.isOpen = false;
    this.link.end();
  }

  copies(length: number): boolean {
    return this.reader.copies(length);
  }

  onData(chunk: Buffer): void {
    if (this.isClosed) return;
    this.excuse(0);
    try {
      this.reader.push(this.handshakeReply === undefined ? chunk : this.readHandshakeReply(chunk), this.onFrame);
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.close({ cause: 'malformed', detail: error.message });
    }
  }

  onEnd(): void {
    this.close({ cause: 'closed' });
  }

  onDrain(): void {}

  onClose(): void {
    this.close({ cause: 'closed' });
  }

  private readonly onFrame = (frame: Frame): void => {
    if (this.isClosed) return;
    if (!this.isOpen) this.open();
    if (frame.type === 'offer') this.offeredLevel = frame.level;
    else if (frame.type !== 'keepalive') this.events.onMessage(frame);
  };

  /** Returns the bytes that follow the reply. */
  private readHandshakeReply(chunk: Buffer): Buffer {
    const lineEnd = chunk.indexOf('\n') + 1;
    const reply = this.handshakeReply + chunk.toString('latin1', 0, lineEnd || chunk.length);
    if (reply.length > MAX_HANDSHAKE_REPLY_BYTES) throw new MalformedError('the answer to the handshake is too long');
    this.handshakeReply = reply;
    if (reply === '+OK\r\n') {
      this.handshakeReply = undefined;
      for (const frame of [{ type: 'keepalive' } as const, ...this.queued.splice(0)]) this.send(frame);
      this.open();
      return chunk.subarray(lineEnd);
    }
    if (lineEnd > 0) this.close({ cause: 'refused', detail: withoutEcho(reply.slice(1).trim()) });
    return chunk.subarray(chunk.length);
  }

  private open(): void {
    this.isOpen = true;
    this.events.onOpen(this);
  }

  private close(closure: Closure): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.link.destroy();
    this.events.onClose(this, closure);
    this.isOpen = false;
  }
}
