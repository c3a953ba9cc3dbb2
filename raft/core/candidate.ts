import { type NodeId, voterIds } from './membership.js';
import { hasQuorum } from './quorum.js';
import type { RaftState } from './state.js';

/**
 * One round of asking for votes (§3.4). A pre-candidate asks whether it could win, without raising anyone's term, so a
 * node that was cut off does not depose a leader when it returns (§9.6).
 */
export class Candidate {
  private readonly votes = new Set<NodeId>();

  constructor(
    private readonly state: RaftState,
    readonly name: 'pre-candidate' | 'candidate',
    forced: boolean,
  ) {
    const { lastIndex, lastTerm, membership } = state.log;
    this.votes.add(state.id);
    for (const id of voterIds(membership)) {
      if (id === state.id) continue;
      if (name === 'candidate') state.send(id, { type: 'vote', term: state.term, lastIndex, lastTerm, forced });
      else state.send(id, { type: 'pre-vote', term: state.term + 1, lastIndex, lastTerm });
    }
  }

  addVote(id: NodeId): void {
    this.votes.add(id);
  }

  get hasWon(): boolean {
    return hasQuorum(this.state.log.membership, (id) => this.votes.has(id));
  }
}
