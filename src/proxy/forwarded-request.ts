import type { Gap } from '../connection/outbox.js';
import type { TrackedCommand } from '../connection/tracking/links/marks.js';
import { NO_BYTES } from '../protocol/bytes.js';
import type { Redirection } from '../protocol/error-codes.js';
import type { Upstream } from './upstream.js';

/** A reply that a client is owed. Once it is known, it is `reply[replyStart, replyEnd)`. */
export class Answer {
  reply: Buffer | undefined = undefined;
  replyStart = 0;
  replyEnd = 0;
  /** Where it goes among the connection's other replies. */
  gap: Gap | undefined = undefined;
  isSilent = false;
  /** What is kept for its sake until it is known: on the heap, and as the replies to its parts. */
  heapBytes = 0;
  partBytes = 0;
}

/** What only commands off the hot path need. */
export interface Handling {
  /** How many requests the bytes hold. Only the reply to the last one counts. */
  readonly requestCount?: number;
  /** It goes to this shardgroup's leader, whatever its slot. */
  readonly groupId?: string;
  /** It needs a connection to itself: while it `waits`, or, if it `watches`, from then on. */
  readonly lease?: 'waits' | 'watches';
  /** It means something only on this connection, and so is never sent again. */
  readonly pinnedTo?: Upstream;
  /** For how long it is sent again, in place of `proxy-response-timeout`. */
  readonly timeoutMs?: number | undefined;
  /** Takes the reply in place of the client. */
  onReply(reply: Buffer, request: ForwardedRequest): void;
}

/** One request on its way to another node, through all its attempts. Its bytes are `bytes[start, end)`. */
export class ForwardedRequest extends Answer {
  /** Its place among the client's requests. */
  order = 0;
  startedAtMs = 0;
  sentAtMs = 0;
  /** How long a blocking command had waited before it was forwarded, and how long it has been blocked since. */
  waitedMs = 0;
  blockedMs = 0;
  attempts = 0;
  /** How many of those were lost with their connections. */
  breaks = 0;
  /** Where the next attempt goes, in place of the slot's leader. */
  redirection: Redirection | undefined = undefined;
  /** Of its latest attempt. */
  upstream: Upstream | undefined = undefined;
  /** Why its latest attempt changed nothing. */
  refusal: string | undefined = undefined;
  tracked: TrackedCommand | undefined = undefined;

  constructor(
    public bytes: Buffer,
    readonly start: number,
    readonly end: number,
    readonly slot: number,
    readonly writes: boolean,
    readonly handling: Handling | undefined,
  ) {
    super();
  }

  static of(bytes: Buffer, slot: number, writes: boolean, handling: Handling): ForwardedRequest {
    return new ForwardedRequest(bytes, 0, bytes.length, slot, writes, handling);
  }

  get requestBytes(): number {
    return this.end - this.start;
  }

  /** Whether it can matter which of the two runs first. One without a single slot may touch any. */
  conflictsWith(other: ForwardedRequest): boolean {
    const groupId = this.handling?.groupId;
    if (groupId !== undefined) return false;
    return (this.writes || other.writes) && (this.slot === other.slot || this.slot < 0 || other.slot < 0);
  }

  releaseRequest(): void {
    this.bytes = NO_BYTES;
  }
}
