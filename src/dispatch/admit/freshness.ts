import type { Turns } from '../../../raft/runtime/turns.js';
import type { Round } from '../../acl/login.js';
import type { Replica } from '../../replication/replica.js';

export class Freshness {
  private replica: Replica | undefined;
  /** A follower's round counts only once the guard has taken over the users that came with it. */
  private reviewedRound = 0;
  private waitCount = 0;

  constructor(private readonly turns: Turns) {}

  /** Called when the guard has the replica's committed users, and has judged every connection by them. */
  onReviewed(replica: Replica): void {
    const { freshRound } = replica.raft.readIndex;
    if (this.waitCount > 0 && freshRound !== this.reviewedRound) this.turns.wake();
    this.replica = replica;
    this.reviewedRound = freshRound;
  }

  ask(replica: Replica): Round {
    const leader = replica.raft.workingLeader;
    // A sole voter confirms at the end of this turn, and no message would bring the next.
    this.turns.wake();
    return { replica, leader, number: leader ? leader.requestRead() : replica.raft.readIndex.request() };
  }

  isAnswered({ replica, leader, number }: Round): boolean {
    return replica === this.replica && (leader ? leader.confirmedReadRound : this.reviewedRound) >= number;
  }

  /** The same round, or a new one if it can no longer be answered because the node's role has changed. */
  keepAsking(round: Round | undefined, replica: Replica): Round {
    const isAlive =
      round?.replica === replica && (this.isAnswered(round) || round.leader === replica.raft.workingLeader);
    return isAlive ? round : this.ask(replica);
  }

  /** Resolves to whether a round that is asked now was answered in time. */
  async confirm(replica: Replica, timeoutMs: number): Promise<boolean> {
    let round = this.ask(replica);
    const isAnswered = (): boolean => {
      round = this.keepAsking(round, replica);
      return this.isAnswered(round);
    };
    this.waitCount++;
    await this.turns.waitFor(isAnswered, timeoutMs);
    this.waitCount--;
    return this.isAnswered(round);
  }
}
