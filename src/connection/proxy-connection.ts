import type { ReplyRecorder } from './reply-recorder.js';

/**
 * The far end of a proxy's connection, on the node that runs the forwarded commands. It carries the requests of many
 * clients. The proxy numbers each client's run of requests, a *sequence*, and names it before they come.
 *
 * A proxy sends a refused request again, and nothing that the same client sent after it may have run by then. So a
 * refusal bars every sequence that had begun when it happened. That takes one number, however many clients there are.
 */
export class ProxyConnection {
  /** How long the current request has been blocked elsewhere. */
  waitedMs = 0;
  /** The first release's proxy does not follow a `SELECT` in a transaction that it forwards. */
  followsSelect = true;
  /** Whether the current request came to the proxy's standalone port. */
  isStandalone = false;
  /** Owned by `ProxySessions`. Undefined until the proxy has opened a session. */
  recorder: ReplyRecorder | undefined;
  /** That of the current request. */
  sequence = 0;
  private lastSequence = 0;
  private barredThrough = -1;

  constructor(
    /** Many clients wait behind each request, so none is held for the sake of one slot. */
    readonly isShared: boolean,
  ) {}

  /** Whether the current request may have come behind one that was refused. */
  get isBarred(): boolean {
    return this.sequence <= this.barredThrough;
  }

  /** `lastSequence` is the latest that any client of the proxy has begun. */
  beginBatch(sequence: number, lastSequence: number, waitedMs: number): void {
    this.sequence = sequence;
    this.lastSequence = lastSequence;
    this.waitedMs = waitedMs;
  }

  noteRefusal(): void {
    this.barredThrough = this.lastSequence;
  }
}
