import type { NodeId } from './membership.js';
import type { LeaseTerms } from './messages.js';
import { quorumValue } from './quorum.js';
import type { RaftState } from './state.js';

/** A lease is sound while the leader's clock counts at least this share of what any follower's does. */
const MIN_CLOCK_RATIO = 0.8;
const NEVER = Number.NEGATIVE_INFINITY;

/**
 * A leader's lease (§6.4.1): the time in which no later leader can commit, so that a read needs no round. Heartbeats ask
 * for it, and each follower that answers with a `LeaseGrant` helps no other leader commit for the stated time. The
 * leader counts that time from before it asked, and so on its own clock alone.
 */
export class Lease {
  private endMs = NEVER;
  private readonly grantEndsMs = new Map<NodeId, number>();
  private lastAskedAtMs = NEVER;
  /** A grant that was asked for at or before this time may have been released, even if it has yet to arrive. */
  private releasedThroughMs = NEVER;

  constructor(private readonly state: RaftState) {}

  /** How long it lasts when it has just been granted in full. */
  get fullMs(): number {
    return MIN_CLOCK_RATIO * this.wantedMs;
  }

  /** `sinceTurnMs` has passed since the core was last told the time. */
  leftMs(sinceTurnMs: number): number {
    if (this.wantedMs === 0) return 0;
    return Math.max(0, Math.min(this.endMs - this.nowMs - sinceTurnMs, this.fullMs));
  }

  /** What a heartbeat that leaves now asks for. */
  ask(): LeaseTerms | undefined {
    const durationMs = this.wantedMs;
    if (durationMs === 0) return undefined;
    this.lastAskedAtMs = Math.floor(this.nowMs);
    return { askedAtMs: this.lastAskedAtMs, durationMs };
  }

  onGrant(from: NodeId, { askedAtMs, durationMs }: LeaseTerms): void {
    if (askedAtMs <= this.releasedThroughMs || askedAtMs > this.lastAskedAtMs) return;
    const endMs = askedAtMs + MIN_CLOCK_RATIO * durationMs;
    if (endMs <= (this.grantEndsMs.get(from) ?? NEVER)) return;
    this.grantEndsMs.set(from, endMs);
    this.count();
  }

  /** Only a majority of the present voters is sure to overlap the next leader's, so it follows each change of them. */
  count(): void {
    const { log, id } = this.state;
    this.endMs = quorumValue(log.membership, (voter) =>
      voter === id ? Number.POSITIVE_INFINITY : (this.grantEndsMs.get(voter) ?? NEVER),
    );
  }

  /** Gives the lease up, and tells the followers, so that a successor need not wait for its end. */
  release(): void {
    const { log, id: self, term } = this.state;
    this.grantEndsMs.clear();
    this.endMs = NEVER;
    if (this.releasedThroughMs === this.lastAskedAtMs) return;
    this.releasedThroughMs = this.lastAskedAtMs;
    const message = { type: 'lease-release', term, throughMs: this.releasedThroughMs } as const;
    for (const { id } of log.membership.members) if (id !== self) this.state.send(id, message);
  }

  /** The holder's clock must never be slow, so it counts all the time that may have passed. */
  private get nowMs(): number {
    return this.state.elapsedMs + this.state.suspendedMs;
  }

  /** Commands wait for a new leader for a few election timeouts, and that leader may have to wait for this. */
  private get wantedMs(): number {
    const { quorumReads, leaseTimeMs, electionTimeoutMs } = this.state.settings;
    return quorumReads === 'lease' ? Math.min(leaseTimeMs, electionTimeoutMs) : 0;
  }
}
