import type { Settings } from '../../config/options.js';
import { isOpen } from '../cluster/moves/open-slots.js';
import type { Client } from '../connection/client.js';
import type { Member } from '../group/local-group.js';

/** What a proxying node serves by itself, what it forwards, and what it can only refuse. A negative slot is its group's. */
export class Reach {
  constructor(private readonly settings: Settings) {}

  spansGroups({ state }: Member): boolean {
    return this.settings.clusterProxy && state.topology.linked.size > 0;
  }

  isRemote({ state }: Member, slot: number): boolean {
    return this.settings.clusterProxy && slot >= 0 && typeof state.topology.ownerOf(slot) === 'object';
  }

  /** Nobody has the slot, or it is the client's job to go there. */
  isBeyond(member: Member | undefined, slot: number): boolean {
    if (!member || slot < 0) return !member;
    const owner = member.state.topology.ownerOf(slot);
    return owner === 'unassigned' ? member.knowsTopology : owner !== 'ours' && !this.settings.clusterProxy;
  }

  leads(member: Member, slot: number): boolean {
    return member.raft.workingLeader !== undefined && this.holds(member, slot);
  }

  /** Behind a forwarded command, the leader forwards to itself, which keeps both the order and the pipelining. */
  servesAtOnce({ pipeline }: Client, member: Member, slot: number): boolean {
    return pipeline?.isIdle !== false && this.leads(member, slot);
  }

  /** A connection that has heard from a leader would go back in time on a copy that may be behind. */
  readsOwnCopy({ session, pipeline, needsLeader }: Client, member: Member, slot: number): boolean {
    if (!session.readsFromFollower || needsLeader || (pipeline && this.settings.replicaReads === 'prefix'))
      return false;
    return !member.core.leader && member.knowsTopology && this.holds(member, slot);
  }

  shareGroup(member: Member | undefined, slot: number, otherSlot: number): boolean {
    const topology = member?.state.topology;
    return slot < 0 || otherSlot < 0 || topology?.ownerOf(slot) === topology?.ownerOf(otherSlot);
  }

  /** A slot that moves key by key may answer with ASK, which counts only once it has passed the gate. */
  private holds(member: Member, slot: number): boolean {
    if (slot < 0) return true;
    return member.state.topology.ownerOf(slot) === 'ours' && !(this.settings.clusterProxy && isOpen(member, slot));
  }
}
