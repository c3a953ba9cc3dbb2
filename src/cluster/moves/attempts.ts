import type { RaftLog } from '../../../raft/core/log.js';
import type { MoveState } from '../../../shardgroups/moves/move-state.js';

/** What a source remembers of its own attempts, beside what its log has. It outlasts a term. */
export class Attempts {
  /** The attempts of key transfers that something is at work on. */
  readonly busyTransfers = new Set<number>();
  /** Every attempt below this has ended in a committed entry. */
  settledBelow = 0;
  /** What `settledBelow` becomes once the log has committed through `index`. A new term starts without it. */
  unsettled: { readonly index: number; readonly attempt: number } | undefined;

  /** A target forgets its decisions below `settledBelow`, so an end that could still be lost must not count. */
  noteSettled(log: RaftLog, moves: MoveState): void {
    if (this.unsettled && this.unsettled.index > log.commitIndex) return;
    this.settledBelow = Math.max(this.settledBelow, this.unsettled?.attempt ?? 0);
    this.unsettled = { index: log.lastIndex, attempt: moves.oldestUnsettledAttempt };
  }
}
