import type { Timer } from '../../raft/runtime/clock.js';
import type { NodeEnvironment } from '../net/environment.js';
import { blamesNode, redirectionIn } from '../protocol/error-codes.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../replication/batcher.js';
import type { Answers } from './answers.js';
import { NEVER_RAN, OUT_OF_TURN } from './errors.js';
import type { ForwardedRequest } from './forwarded-request.js';

const FIRST_WINDOW = 64;
const MAX_WINDOW = 1024;
/** What one client may have in flight, in each direction. Replies are guessed from the latest. */
const WINDOW_BYTES = 8 * 1024 * 1024;
const MAX_ANSWERS = 4096;
/** Enough for MOVED to another group, MOVED to its leader, and ASK. More than that is a loop. */
const PROMPT_ATTEMPTS = 4;
const MAX_PAUSE_MS = 50;
/** A request that is lost more often than this may be what breaks the connections. */
const MAX_FORGIVEN_BREAKS = 3;

/** How many of one client's requests may be in flight, how soon a refused one goes again, and for how long. */
export class FlowControl {
  requestBytes = 0;
  private window = FIRST_WINDOW;
  private pause: Timer | undefined;
  private servedAtMs = 0;

  constructor(
    private readonly env: NodeEnvironment,
    private readonly onResume: () => void,
  ) {}

  isOpen(inFlight: number): boolean {
    return !this.pause && inFlight < this.window && this.requestBytes < WINDOW_BYTES;
  }

  admits({ count, heldBytes }: Answers): boolean {
    return count < MAX_ANSWERS && heldBytes < WINDOW_BYTES;
  }

  onServed(replyBytes: number, nowMs: number): void {
    this.servedAtMs = nowMs;
    if (replyBytes * this.window > WINDOW_BYTES) this.window = Math.ceil(WINDOW_BYTES / replyBytes);
    else if (this.window < MAX_WINDOW) this.window++;
  }

  /** `wasDelivered` if the attempt got as far as the node. */
  onRefused(request: ForwardedRequest, wasDelivered: boolean, nowMs: number): void {
    // Each refusal takes all that is behind it along, so a wide window would send the same requests over and over.
    this.window = 1;
    if (request.refusal === OUT_OF_TURN) request.attempts--;
    const waits = request.handling?.lease === 'waits';
    if (request.refusal === NEVER_RAN) {
      // A leader has just answered, so the time to find one starts anew.
      if (waits || ++request.breaks <= MAX_FORGIVEN_BREAKS) request.blockedMs = nowMs - request.startedAtMs;
      return;
    }
    if (!waits) return;
    // The time that a command was blocked on a working leader is none that it spent looking for one. A node that has no
    // leader holds a command only briefly, so one that kept it for longer did lead before it failed.
    const keptMs = nowMs - request.sentAtMs;
    const wasBlocked =
      wasDelivered && keptMs > (LEADER_WAIT_ELECTION_TIMEOUTS + 1) * this.env.settings.electionTimeoutMs;
    if (wasBlocked || !blamesNode(request.refusal!)) request.blockedMs += keptMs;
  }

  /** A request does not run out of time while those before it are being served. */
  isOverdue({ startedAtMs, blockedMs, handling }: ForwardedRequest, nowMs: number): boolean {
    const timeoutMs = handling?.timeoutMs ?? this.env.settings.proxyResponseTimeoutMs;
    return nowMs - Math.max(startedAtMs + blockedMs, this.servedAtMs) >= timeoutMs;
  }

  backOff({ refusal, attempts }: ForwardedRequest): void {
    if (refusal === OUT_OF_TURN || (attempts < PROMPT_ATTEMPTS && redirectionIn(refusal!))) return;
    this.pauseAfter(attempts);
  }

  pauseAfter(failures: number): void {
    this.pause = this.env.clock.after(Math.min(2 ** failures, MAX_PAUSE_MS), () => {
      this.pause = undefined;
      this.onResume();
    });
  }

  stop(): void {
    this.pause?.cancel();
  }
}
