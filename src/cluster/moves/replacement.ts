import { type DescribedGroup, Layout, recordOf } from '../../../shardgroups/layout.js';
import type { OpenSlot } from '../../../shardgroups/moves/records.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';

/*
 * `RAFT.SHARDGROUP REPLACE`, for external-sharding. An orchestrator describes the whole cluster, and one entry puts
 * that in place of the group's claims, links and open slots. Every check comes before the first change.
 */

function isSameMigration(a: OpenSlot | undefined, b: OpenSlot | undefined): boolean {
  return a?.state === b?.state && a?.peerId === b?.peerId && a?.migrationKey === b?.migrationKey;
}

/** For an action of the leader. The keys of a slot that the group loses stay, and are served if it comes back. */
export function replaceTopology({ identity, batcher, state }: Replica, groups: readonly DescribedGroup[]): void {
  const { moves } = state;
  const layout = new Layout(groups);
  const own = groups.find(({ id }) => id === identity.groupId);
  if (layout.flaw || !own) {
    const flaw = layout.flaw ?? `this shardgroup, ${identity.groupId}, is not among them`;
    throw new CommandError(`ERR Unable to validate shard groups: ${flaw}`);
  }
  if (moves.outgoing.size + moves.incoming.size > 0) throw new CommandError('TRYAGAIN A move of slots is under way');
  const wanted = new Map(layout.openSlotsOf(own).map((open) => [open.slot, open]));
  const isKept = (slot: number): boolean => isSameMigration(moves.open.get(slot), wanted.get(slot));
  for (const { slot, targetId } of moves.transfers.values()) {
    if (!isKept(slot) || !groups.some(({ id }) => id === targetId))
      throw new CommandError(`TRYAGAIN Keys of slot ${slot} are on their way to another shardgroup`);
  }
  // A migration that goes on keeps its row, and with that the highest term that has imported.
  const open = [...wanted.values()].filter(({ slot }) => !isKept(slot));
  const close = [...moves.open.keys()].filter((slot) => !wanted.has(slot));
  batcher.change({ type: 'own-claims', claims: recordOf(own).claims });
  batcher.change({ type: 'forgotten-groups', tombstones: [], ids: [...state.topology.linked.keys()] });
  batcher.change({ type: 'linked-groups', groups: groups.filter((group) => group !== own).map(recordOf) });
  batcher.change({ type: 'moves', patch: { open, close } });
}
