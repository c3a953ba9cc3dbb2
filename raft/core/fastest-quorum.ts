import type { NodeId } from './membership.js';

/**
 * The voters that were the first to answer lately: just enough of them to make a majority with the leader. The choice
 * decides only who is sent to first. What counts as a majority never depends on it.
 */
export class FastestQuorum {
  /** The other voters, with those of the quorum first. */
  private order: NodeId[] = [];
  private count = 0;

  /** `reachedBy` gives a number that a follower's answers raise, such as its match index. */
  constructor(private readonly reachedBy: (id: NodeId) => number) {}

  follow(otherVoters: readonly NodeId[]): void {
    this.order = [...new Set([...this.order.filter((id) => otherVoters.includes(id)), ...otherVoters])];
    this.count = (otherVoters.length + 1) >> 1;
  }

  has(id: NodeId): boolean {
    const place = this.order.indexOf(id);
    return place >= 0 && place < this.count;
  }

  /** The follower's number has just risen. */
  onAdvance(id: NodeId): void {
    const { order } = this;
    const place = order.indexOf(id);
    if (place <= 0) return;
    const reached = this.reachedBy(id);
    let earlier = 0;
    for (const other of order) if (other !== id && this.reachedBy(other) >= reached) earlier++;
    if (earlier >= this.count) return;
    order.copyWithin(1, 0, place);
    order[0] = id;
  }
}
