import { NO_BYTES } from '../protocol/bytes.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { SmallPieces } from '../protocol/small-pieces.js';
import { type Gate, Ticket } from '../replication/gate.js';
import { asStandaloneError } from './standalone-errors.js';

/** Numbers that each gated reply has in `marks`: where it starts, where it ends, and its slot. */
const MARK_LENGTH = 3;

/** Replies in a row, which wait for one ticket or for none. */
interface Segment {
  bytes: Buffer;
  readonly heldBytes: number;
  readonly ticket: Ticket | undefined;
  readonly marks: readonly number[];
  readonly actions: readonly Action[] | undefined;
  /** It has replies, and not messages. */
  readonly answersRequests: boolean;
}

/** The place of replies that another node has yet to give. */
export type Gap = Segment;

const NEVER_DECIDED = new Ticket();
/** Stands for a reply that will never be known. */
const CUT: Ticket = Object.assign(new Ticket(), { verdict: 'timeout' });

interface Action {
  readonly needsCommit: boolean;
  run(): void;
}

/** What a waiting action counts for among the held replies, beside the bytes that it says it holds. */
const ACTION_BYTES = 256;

// What these take of the heap. An action's share has its closure, and the message that it publishes.
const SEGMENT_HEAP_BYTES = 256;
const MARK_NUMBER_HEAP_BYTES = 12;
export const ACTION_HEAP_BYTES = 512;
/** Behind this many segments, small messages are joined. */
const MAX_LOOSE_SEGMENTS = 32;

const NO_MARKS: readonly number[] = [];
const NO_REPLIES: readonly Buffer[] = [];

/** The error that tells a client that its command for `slot` did not happen, and where to try. */
export type Redirect = (slot: number) => string;

function ungated(bytes: Buffer, ticket?: Ticket): Segment {
  return { bytes, heldBytes: bytes.length, ticket, marks: NO_MARKS, actions: undefined, answersRequests: false };
}

function heapBytesWithin(marks: readonly number[], actions: readonly Action[] | undefined): number {
  return marks.length * MARK_NUMBER_HEAP_BYTES + (actions?.length ?? 0) * ACTION_HEAP_BYTES;
}

/**
 * One connection's replies, from the shared writer to the socket. They leave in the order of the requests, so one that
 * waits holds back all behind it. A reply waits for its ticket at the gate, or, as a gap, for another node to give it. If
 * a ticket is refused or times out, each reply that it held is replaced by an error, and the others stay as they are.
 */
export class Outbox {
  heldBytes = 0;
  /** A standalone client's next reply is unknown. It gets no later one, and must be closed. */
  isCut = false;
  private segments: Segment[] = [];
  private gate: Gate | undefined;
  private ticket: Ticket | undefined;
  private marks: number[] | undefined;
  private actions: Action[] | undefined;
  private actionBytes = 0;
  private heapBytesWithinSegments = 0;
  /** The messages behind the last segment. */
  private latestPushes: SmallPieces | undefined;

  constructor(
    private readonly writer: ReplyWriter,
    private readonly redirect: Redirect,
    /** Told when a ticket that replies wait for is decided, and of each error that takes a reply's place. */
    private readonly listener: { readonly isStandalone?: boolean; onVerdict(): void; onReplaced(error: string): void },
  ) {}

  get isEmpty(): boolean {
    return this.segments.length === 0 && this.latestPushes === undefined;
  }

  /** Whether a reply that has been collected cannot leave yet. */
  get isHolding(): boolean {
    return this.segments.some(({ ticket }) => ticket?.verdict === 'held');
  }

  get heapBytes(): number {
    const openBytes = this.actionCount * ACTION_HEAP_BYTES;
    return this.segments.length * SEGMENT_HEAP_BYTES + this.heapBytesWithinSegments + openBytes;
  }

  /** Whether a reply ahead of the one that starts at `start` waits for the same ticket. */
  hasEarlierFor(ticket: Ticket, start: number): boolean {
    if (start > 0) return true;
    for (const segment of this.segments) if (segment.ticket === ticket) return true;
    return false;
  }

  /** The next reply waits for `ticket`. Returns where it starts, for `endGated`. */
  beginGated(gate: Gate, ticket: Ticket): number {
    if (ticket !== this.ticket) {
      this.collect();
      this.gate = gate;
      this.ticket = ticket;
    }
    return this.writer.length;
  }

  endGated(start: number, slot: number): void {
    const end = this.writer.length;
    if (end <= start) return;
    // An empty array would grow to 17 numbers at once, and most runs have one reply.
    if (this.marks) this.marks.push(start, end, slot);
    else this.marks = [start, end, slot];
  }

  /** Runs `run` when the replies before it leave. If it `needsCommit`, then only if the open batch has committed. */
  onRelease(needsCommit: boolean, heldBytes: number, run: () => void): void {
    this.actions ??= [];
    this.actions.push({ needsCommit, run });
    this.actionBytes += ACTION_BYTES + heldBytes;
  }

  get actionCount(): number {
    return this.actions?.length ?? 0;
  }

  /** Takes back what `onRelease` was given since `actionCount` was this. */
  dropActionsFrom(count: number): void {
    this.actions?.splice(count);
  }

  /** Adds bytes that answer no request, behind the replies that have been collected. */
  push(bytes: Buffer): void {
    this.heldBytes += bytes.length;
    if (this.segments.length >= MAX_LOOSE_SEGMENTS)
      this.latestPushes ??= new SmallPieces((chunk) => this.segments.push(ungated(chunk)));
    if (this.latestPushes) this.latestPushes.add(bytes);
    else this.segments.push(ungated(bytes));
  }

  /** Adds bytes that answer no request, ahead of all that waits. */
  pushAhead(bytes: Buffer): void {
    this.heldBytes += bytes.length;
    this.segments.unshift(ungated(bytes));
  }

  /** Runs `run` when all that has been collected or pushed leaves. Unlike `onRelease`, it is not for the current request. */
  afterCollected(heldBytes: number, run: () => void): void {
    const segment = {
      ...ungated(NO_BYTES),
      heldBytes: ACTION_BYTES + heldBytes,
      actions: [{ needsCommit: false, run }],
    };
    this.closePushes();
    this.segments.push(segment);
    this.heldBytes += segment.heldBytes;
    this.heapBytesWithinSegments += ACTION_HEAP_BYTES;
  }

  /** For a connection that will be sent nothing more. What waits for the release of its replies still happens. */
  dropBytes(): void {
    this.closePushes();
    for (const segment of this.segments) segment.bytes = NO_BYTES;
  }

  /** Keeps the next reply's place. That is `last` again, if nothing has come after it. */
  leaveGap(last: Gap | undefined): Gap {
    this.collect();
    this.closePushes();
    if (last && this.segments[this.segments.length - 1] === last) return last;
    const gap = ungated(NO_BYTES, NEVER_DECIDED);
    this.segments.push(gap);
    return gap;
  }

  /** Puts replies at the front of a gap. */
  fillGap(gap: Gap, replies: readonly Buffer[], closesIt: boolean): void {
    this.segments.splice(this.segments.indexOf(gap), Number(closesIt), ...replies.map((bytes) => ungated(bytes)));
    for (const { length } of replies) this.heldBytes += length;
  }

  /** The next reply of that gap will never be known. */
  cutBefore(gap: Gap): void {
    this.segments.splice(this.segments.indexOf(gap), 0, ungated(NO_BYTES, CUT));
  }

  /**
   * Drops the replies from the first that waits for `ticket` on, and what was to happen at their release. Messages stay.
   * Returns false, with nothing done, if the place of a reply is being kept among them.
   */
  dropFrom(ticket: Ticket): boolean {
    const first = this.segments.findIndex((segment) => segment.ticket === ticket);
    if (first < 0 || this.segments.slice(first).some((segment) => segment.ticket === NEVER_DECIDED)) return false;
    for (const segment of this.segments.splice(first)) {
      if (segment.answersRequests) this.forget(segment);
      else this.segments.push(segment);
    }
    return true;
  }

  /** Drops the replies that were written since the last `collect`. */
  discard(): void {
    this.writer.truncate(0);
    this.marks = undefined;
  }

  /** Takes this connection's replies from the writer, which must happen before it is used for another. */
  collect(): void {
    const { ticket, actions } = this;
    this.ticket = undefined;
    if (this.writer.length === 0 && !actions) return;
    this.closePushes();
    const bytes = this.writer.take();
    const heldBytes = bytes.length + this.actionBytes;
    const marks = (ticket && this.marks) ?? NO_MARKS;
    const segment = { bytes, heldBytes, ticket, marks, actions, answersRequests: true };
    if (this.segments.length > 0) this.segments.push(segment);
    else this.segments = [segment];
    this.heapBytesWithinSegments += heapBytesWithin(marks, actions);
    this.heldBytes += heldBytes;
    this.actions = undefined;
    this.actionBytes = 0;
    if (!ticket) return;
    this.marks = undefined;
    this.gate?.watch(ticket, this.listener, heldBytes);
  }

  /** The replies that may leave now. */
  takeReleased(): readonly Buffer[] {
    this.closePushes();
    if (this.segments.length === 0 || this.segments[0]!.ticket?.verdict === 'held') return NO_REPLIES;
    const released: Buffer[] = [];
    // An action may push a message to this very connection, which then leaves now or with the next call.
    for (const segment of this.segments) {
      const { ticket, bytes, actions } = segment;
      if (ticket?.verdict === 'held') break;
      const isOpen = !ticket || ticket.verdict === 'open';
      this.isCut ||= ticket === CUT;
      released.push(this.isCut ? NO_BYTES : isOpen ? bytes : this.withErrors(segment, ticket));
      this.forget(segment);
      if (actions) for (const action of actions) if (isOpen || !action.needsCommit) action.run();
    }
    if (released.length === this.segments.length) this.segments = [];
    else this.segments.splice(0, released.length);
    return released;
  }

  private forget({ heldBytes, marks, actions }: Segment): void {
    this.heldBytes -= heldBytes;
    this.heapBytesWithinSegments -= heapBytesWithin(marks, actions);
  }

  private closePushes(): void {
    this.latestPushes?.flush();
    this.latestPushes = undefined;
  }

  /** Replaces each gated reply with an error, and keeps the hints between them. */
  private withErrors({ bytes, marks }: Segment, ticket: Ticket): Buffer {
    const parts: Buffer[] = [];
    let offset = 0;
    for (let i = 0; i < marks.length; i += MARK_LENGTH) {
      const cause = ticket.verdict === 'refused' ? this.redirect(marks[i + 2]!) : ticket.timeoutError;
      const error = this.listener.isStandalone ? asStandaloneError(cause) : cause;
      this.listener.onReplaced(cause);
      parts.push(bytes.subarray(offset, marks[i]));
      if (error === undefined) {
        this.isCut = true;
        return Buffer.concat(parts);
      }
      parts.push(Buffer.from(`-${error}\r\n`, 'latin1'));
      offset = marks[i + 1]!;
    }
    return Buffer.concat([...parts, bytes.subarray(offset)]);
  }
}
