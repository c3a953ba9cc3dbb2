import type { Leader } from '../../raft/core/leader.js';
import {
  findMember,
  isServing,
  isVoter,
  MAX_MEMBERS,
  MAX_USED_IDS,
  type Member,
  type Membership,
  NO_NODE,
  type NodeId,
  voterIds,
  withMember,
  withoutMember,
} from '../../raft/core/membership.js';
import { hasQuorum } from '../../raft/core/quorum.js';
import type { RaftNode } from '../../raft/runtime/raft-node.js';
import type { NodeEnvironment } from '../net/environment.js';
import { CommandError } from '../protocol/errors.js';
import type { ReplicatedState } from '../state/replicated-state.js';
import { type Batcher, LEADER_WAIT_ELECTION_TIMEOUTS } from './batcher.js';
import { requireWireVersion } from './peers/peers.js';

/*
 * Members are added and removed one at a time, each by one entry in the log. A new node starts as a learner, which does
 * not vote, so it cannot cost the group its majority while it catches up. A change that would leave no majority within
 * the leader's reach is refused, and the id of a removed node is never used again.
 */

/** Ids fit a signed 32-bit integer, as RedisRaft's do. */
export const MAX_CHOSEN_ID = 2 ** 31 - 1;

export function randomNodeId(random: () => number): NodeId {
  return 1 + Math.floor(random() * MAX_CHOSEN_ID);
}

function isUsed(membership: Membership, id: NodeId): boolean {
  return findMember(membership, id) !== undefined || membership.retiredIds.includes(id);
}

function requireMember(membership: Membership, id: NodeId): Member {
  const member = findMember(membership, id);
  if (!member) throw new CommandError(`ERR Node ${id} is not a member of this shardgroup`);
  return member;
}

function requireQuorumWithout(id: NodeId, remaining: Membership, leader: Leader): void {
  if (hasQuorum(remaining, (voter) => leader.reaches(voter))) return;
  throw new CommandError(`ERR Without node ${id}, too few voters are within reach; remove the dead ones first`);
}

/** What an operator can do to a group's members and its leadership. Each method works on the leader only. */
export class MembershipChanges {
  constructor(
    private readonly raft: RaftNode,
    private readonly batcher: Batcher,
    private readonly state: ReplicatedState,
    private readonly env: NodeEnvironment,
  ) {}

  /**
   * Adds a learner and resolves to its id. With a `joinToken` the request comes from the new node itself, and may be
   * repeated. Without one, the place waits for a node that joins with that id or from that address.
   */
  add(id: NodeId, address: string, joinToken: string, votes: boolean, wireVersion: number): Promise<NodeId> {
    return this.change((_, membership) => {
      requireWireVersion(wireVersion, this.state.featureLevel);
      const { members } = membership;
      const joined = joinToken === '' ? undefined : members.find((member) => member.joinToken === joinToken);
      if (joined) return joined.id;
      const isReserved = (member: Member): boolean =>
        joinToken !== '' && member.joinToken === '' && (id === NO_NODE ? member.address === address : member.id === id);
      const reserved = members.find(isReserved);
      const newId = reserved?.id ?? this.freeId(membership, id);
      const occupant = members.find((member) => member.address === address && member.id !== newId);
      // A learner's place is worth nothing, and may be left from a join that a crash interrupted.
      if (occupant && (isServing(occupant) || joinToken === '')) {
        throw new CommandError(
          `ERR ${address} is the address of node ${occupant.id}; remove that first with RAFT.NODE REMOVE ${occupant.id}`,
        );
      }
      const others = occupant ? withoutMember(membership, occupant.id) : membership;
      const learner = { id: newId, address, voting: false, joinToken };
      const staysLearner = !votes || reserved?.standing !== undefined;
      this.raft.changeMembership(withMember(others, staysLearner ? { ...learner, standing: 'catching-up' } : learner));
      this.env.logger.info(`adding node ${newId} at ${address} as a learner`);
      return newId;
    });
  }

  remove(id: NodeId): Promise<void> {
    return this.change((leader, membership) => {
      requireMember(membership, id);
      const remaining = withoutMember(membership, id);
      if (voterIds(remaining).length === 0) throw new CommandError('ERR The last voting node cannot be removed');
      requireQuorumWithout(id, remaining, leader);
      this.raft.changeMembership(remaining);
      this.env.logger.info(`removing node ${id}`);
    });
  }

  /** A replica that is to vote becomes a plain learner, which the leader promotes once it keeps up. */
  setVoting(id: NodeId, votes: boolean): Promise<void> {
    return this.change((leader, membership) => {
      const { standing, ...member } = requireMember(membership, id);
      if (votes === (standing === undefined)) return;
      const replica = { ...member, voting: false, standing: member.voting ? 'serving' : 'catching-up' } as const;
      const changed = withMember(membership, votes ? member : replica);
      if (voterIds(changed).length === 0) throw new CommandError('ERR The last voting node must go on voting');
      requireQuorumWithout(id, changed, leader);
      this.raft.changeMembership(changed);
      if (!votes) this.env.noteRarePath('voter made a replica');
      this.env.logger.info(`node ${id} ${votes ? 'will vote once it has caught up' : 'becomes a non-voting replica'}`);
    });
  }

  /** Resolves once another node leads. With `NO_NODE`, the leader picks it. */
  async transferLeadership(wanted: NodeId): Promise<void> {
    const { core } = this.raft;
    // A leader that was just elected may not have heard from the target yet.
    const isUnheard = (): boolean => wanted !== NO_NODE && core.leader?.reaches(wanted) === false;
    if (isUnheard()) await this.env.turns.waitFor(() => !isUnheard(), this.env.settings.requestTimeoutMs);
    const started = await this.batcher.asLeader((leader) => {
      if (wanted === core.id) return undefined;
      const target = wanted || leader.bestSuccessor;
      if (target === NO_NODE) throw new CommandError('ERR No other voting node is within reach');
      if (!isVoter(core.log.membership, target)) throw new CommandError(`ERR Node ${target} is not a voting member`);
      if (!leader.reaches(target)) throw new CommandError(`ERR Node ${target} is not within reach of the leader`);
      if (leader.progressOf(target)?.isLoading)
        throw new CommandError(`TRYAGAIN Node ${target} is still loading its data`);
      leader.transferTo(target);
      this.env.noteRarePath('leadership handed over');
      this.env.logger.info(`handing leadership to node ${target}`);
      return { leader, target };
    });
    if (!started) return;
    const { leader, target } = started;
    const isOver = (): boolean =>
      core.leader === leader ? leader.transferTarget !== target : core.leaderId !== NO_NODE;
    await this.env.turns.waitFor(isOver, (1 + LEADER_WAIT_ELECTION_TIMEOUTS) * this.env.settings.electionTimeoutMs);
    if (core.leaderId === target) return;
    const result = core.leaderId === NO_NODE ? 'no leader is known yet' : `node ${core.leaderId} leads`;
    throw new CommandError(`ERR Node ${target} did not take over in time; ${result}`);
  }

  /** Logs the address of a member that has come back somewhere else. Called in every turn, between batches. */
  followAddresses(liveAddress: (id: NodeId) => string | undefined): void {
    if (!this.raft.workingLeader?.mayChangeMembership) return;
    const { membership } = this.raft.core.log;
    for (const member of membership.members) {
      const address = liveAddress(member.id) ?? member.address;
      if (address === member.address) continue;
      this.raft.changeMembership(withMember(membership, { ...member, address }));
      this.env.noteRarePath('node moved to a new address');
      this.env.logger.info(`node ${member.id} has moved from ${member.address} to ${address}`);
      return;
    }
  }

  private change<T>(action: (leader: Leader, membership: Membership) => T): Promise<T> {
    return this.batcher.asLeader(
      (leader) => action(leader, this.raft.core.log.membership),
      (leader) => leader.mayChangeMembership,
    );
  }

  private freeId(membership: Membership, wanted: NodeId): NodeId {
    const { members, retiredIds } = membership;
    if (members.length >= MAX_MEMBERS) throw new CommandError(`ERR A shardgroup has ${MAX_MEMBERS} nodes at most`);
    if (members.length + retiredIds.length >= MAX_USED_IDS) {
      throw new CommandError(`ERR This shardgroup has used all its ${MAX_USED_IDS} node ids`);
    }
    if (isUsed(membership, wanted))
      throw new CommandError(`ERR Node id ${wanted} has already been used in this shardgroup`);
    let id = wanted;
    while (id === NO_NODE || isUsed(membership, id)) id = randomNodeId(this.env.random);
    return id;
  }
}
