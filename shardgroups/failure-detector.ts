import type { NodeId } from '../raft/core/membership.js';

// Both waits keep a node that comes and goes from filling the log and the cluster's gossip.
const FAIL_ELECTION_TIMEOUTS = 3;
const RETURN_ELECTION_TIMEOUTS = 1;

/** A leader's opinion of which of its followers have failed. It is made anew for each term. */
export class FailureDetector {
  private periods = new Map<NodeId, { readonly isReached: boolean; readonly sinceMs: number }>();

  constructor(
    private readonly reaches: (id: NodeId) => boolean,
    private readonly settings: { readonly electionTimeoutMs: number },
  ) {}

  /** Looks at each follower, and returns those that should be marked, given those that are. */
  failedAmong(followerIds: readonly NodeId[], markedIds: readonly NodeId[], nowMs: number): NodeId[] {
    const earlier = this.periods;
    this.periods = new Map();
    return followerIds.filter((id) => {
      const isReached = this.reaches(id);
      const last = earlier.get(id);
      const period = last?.isReached === isReached ? last : { isReached, sinceMs: nowMs };
      this.periods.set(id, period);
      const timeouts = (nowMs - period.sinceMs) / this.settings.electionTimeoutMs;
      return markedIds.includes(id)
        ? !isReached || timeouts < RETURN_ELECTION_TIMEOUTS
        : !isReached && timeouts >= FAIL_ELECTION_TIMEOUTS;
    });
  }
}
