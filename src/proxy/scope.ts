import type { Settings } from '../../config/options.js';

import type { AnyCommand } from '../commands/kinds.js';
import { hasTrait } from '../commands/traits.js';
import type { Client } from '../connection/client.js';
import type { Replica } from '../replication/replica.js';

/** What a proxying node serves by itself, what it forwards, and what it can only refuse. A negative slot is its group's. */
export class ProxyScope {
  constructor(
    private readonly settings: Settings,
    /** Whether it forwards for every group, and not only for this node's own. */
    readonly isClusterWide: boolean,
  ) {}

  spansGroups({ state }: Replica): boolean {
    return this.isClusterWide && state.topology.linked.size > 0;
  }

  isRemote({ state }: Replica, slot: number): boolean {
    return this.isClusterWide && slot >= 0 && typeof state.topology.ownerOf(slot) === 'object';
  }

  /** Nobody has the slot, or it is the client's job to go there. */
  isBeyond(replica: Replica | undefined, slot: number): boolean {
    if (!replica || slot < 0) return !replica;
    const owner = replica.state.topology.ownerOf(slot);
    return owner === 'unassigned' ? replica.knowsTopology : owner !== 'ours' && !this.isClusterWide;
  }

  leads(replica: Replica, slot: number): boolean {
    return replica.raft.workingLeader !== undefined && this.holds(replica, slot);
  }

  /**
   * Behind a forwarded command, the leader forwards to itself, which keeps both the order and the pipelining.
   * So it does for a client that takes no replies, since a connection is rewound by its replies.
   */
  servesAtOnce({ forwarded, session }: Client, replica: Replica, slot: number): boolean {
    return forwarded?.isIdle !== false && session.replies === 'on' && this.leads(replica, slot);
  }

  /** A connection that has heard from a leader would go back in time on a copy that may be behind. */
  readsOwnCopy(
    { session, forwarded, view, isStandalone }: Client,
    replica: Replica,
    slot: number,
    command?: AnyCommand,
  ): boolean {
    const mayBeStale = session.readsFromFollower || (command !== undefined && hasTrait(command, 'reads-from-follower'));
    if (!mayBeStale || isStandalone || view.needsLeader || (forwarded && this.settings.replicaReads === 'prefix'))
      return false;
    return !replica.core.leader && replica.knowsTopology && this.holds(replica, slot);
  }

  shareGroup(replica: Replica | undefined, slot: number, otherSlot: number): boolean {
    const topology = replica?.state.topology;
    return slot < 0 || otherSlot < 0 || topology?.ownerOf(slot) === topology?.ownerOf(otherSlot);
  }

  /** A slot that moves key by key may answer with ASK, which counts only once it has passed the gate. */
  private holds(replica: Replica, slot: number): boolean {
    if (slot < 0) return true;
    return replica.state.topology.ownerOf(slot) === 'ours' && !(this.isClusterWide && replica.state.moves.isOpen(slot));
  }
}
