/*
 * Who is in a Raft group. A membership is a value that never changes: a change is a new one in a log entry, and moves
 * one voter at most, so that any old majority overlaps any new one (§4.1).
 */

export type NodeId = number;

/** Stands for "no node": no vote cast, no leader known. */
export const NO_NODE = 0;
export const MAX_NODE_ID = 0xffff_ffff;
export const MAX_MEMBERS = 64;
/** How many ids a group may hand out in its life. Every used id stays in the membership for ever. */
export const MAX_USED_IDS = 65_536;

export interface Member {
  readonly id: NodeId;
  /** Opaque to Raft. */
  readonly address: string;
  /** False for a learner, which gets the log but counts towards no quorum. */
  readonly voting: boolean;
  /** Tells a repeated request to join from a new node that wants the same id. Empty until a node claims the id. */
  readonly joinToken: string;
  /** Marks a learner that is never promoted. It is `serving` from when it has first caught up. */
  readonly standing?: 'catching-up' | 'serving';
}

export interface Membership {
  readonly members: readonly Member[];
  /** A removed node may have voted and acknowledged under its id, so no other node may ever have it. */
  readonly retiredIds: readonly NodeId[];
}

export const NO_MEMBERS: Membership = { members: [], retiredIds: [] };

export function findMember({ members }: Membership, id: NodeId): Member | undefined {
  return members.find((member) => member.id === id);
}

export function isVoter(membership: Membership, id: NodeId): boolean {
  return findMember(membership, id)?.voting === true;
}

/** Whether clients may be sent to it. */
export function isServing({ voting, standing }: Member): boolean {
  return voting || standing === 'serving';
}

export function voterIds({ members }: Membership): NodeId[] {
  return members.filter((member) => member.voting).map((member) => member.id);
}

/** Adds the member, or replaces the one that has its id. */
export function withMember(membership: Membership, member: Member): Membership {
  const members = findMember(membership, member.id)
    ? membership.members.map((old) => (old.id === member.id ? member : old))
    : [...membership.members, member];
  return { members, retiredIds: membership.retiredIds };
}

export function withoutMember({ members, retiredIds }: Membership, id: NodeId): Membership {
  return { members: members.filter((member) => member.id !== id), retiredIds: [...retiredIds, id] };
}

/** How many nodes vote in one of the two and not in the other. Majorities are sure to overlap only up to 1. */
export function voterDistance(a: Membership, b: Membership): number {
  return voterIds(a).filter((id) => !isVoter(b, id)).length + voterIds(b).filter((id) => !isVoter(a, id)).length;
}
