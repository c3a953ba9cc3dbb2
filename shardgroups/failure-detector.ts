import type { NodeId } from '../raft/core/membership.js';

// In election timeouts. Both waits keep a node that comes and goes from filling the log and every group's probes.
const FAIL_PATIENCE = 3;
const RETURN_PATIENCE = 1;

/** A leader's opinion of which of its followers have failed. It is made anew for each term. */
export class FailureDetector {
  private spells = new Map<NodeId, { readonly isReached: boolean; readonly sinceMs: number }>();

  constructor(
    private readonly reaches: (id: NodeId) => boolean,
    private readonly settings: { readonly electionTimeoutMs: number },
  ) {}

  /** Looks at each follower, and returns those that should be marked, given those that are. */
  failedAmong(followerIds: readonly NodeId[], markedIds: readonly NodeId[], nowMs: number): NodeId[] {
    const earlier = this.spells;
    this.spells = new Map();
    return followerIds.filter((id) => {
      const isReached = this.reaches(id);
      const last = earlier.get(id);
      const spell = last?.isReached === isReached ? last : { isReached, sinceMs: nowMs };
      this.spells.set(id, spell);
      const timeouts = (nowMs - spell.sinceMs) / this.settings.electionTimeoutMs;
      return markedIds.includes(id)
        ? !isReached || timeouts < RETURN_PATIENCE
        : !isReached && timeouts >= FAIL_PATIENCE;
    });
  }
}
