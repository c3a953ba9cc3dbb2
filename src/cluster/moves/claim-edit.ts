import { invariant } from '../../../raft/core/invariant.js';
import { withClaims } from '../../../shardgroups/group-record.js';
import { MIGRATING, type MoveState } from '../../../shardgroups/moves/move-state.js';
import { rangeAt, rangesOf, type SlotRange, slotsIn, withoutRanges } from '../../../shardgroups/slots.js';
import type { Topology } from '../../../shardgroups/topology.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { requireInService, type ServiceGuards } from '../in-service.js';
import { requireNoOldKeys } from './lost-slots.js';
import { refuseIfInMove, refuseIfLocked } from './open-slots.js';
import { NO_RESERVATION, type Reservations } from './reservations.js';

/*
 * `CLUSTER ADDSLOTS`, `DELSLOTS` and the like change a group's claims without a move. They leave alone any slot that
 * has a move or locked keys, and take a free slot only under a reservation (reservations.ts).
 */

/** The parts of a group that an edit relies on. */
export interface EditParts extends ServiceGuards {
  readonly replica: Pick<Replica, 'state' | 'batcher'>;
}

export function refuseIfMoving(moves: MoveState, slot: number): void {
  refuseIfInMove(moves, slot);
  refuseIfLocked(moves, slot);
}

/**
 * What one command, or one transaction, does to the group's slots by hand. It runs on the working leader, within one
 * batch. No edit deletes a key, and none takes a slot that it has not reserved or just deleted.
 */
export class ClaimEdit {
  /** The slots that this edit has deleted, with the epoch of those that were ours. */
  private readonly deleted = new Map<number, number | undefined>();

  constructor(
    private readonly parts: EditParts,
    private readonly reservation = NO_RESERVATION,
  ) {}

  add(ranges: readonly SlotRange[]): void {
    const { batcher, state } = this.parts.replica;
    requireInService(this.parts);
    const free: number[] = [];
    const awaited: { slot: number; peerId: string }[] = [];
    for (const slot of slotsIn(ranges)) {
      const owner = state.topology.ownerOf(slot);
      if (owner === 'unassigned') free.push(slot);
      else if (owner !== 'ours' && this.resumesImport(state, slot)) awaited.push({ slot, peerId: owner.id });
      else throw new CommandError(`ERR Slot ${slot} is already busy`);
      refuseIfMoving(state.moves, slot);
    }
    for (const { slot } of awaited) requireNoOldKeys(state, slot);
    if (free.length > 0) {
      const epochOf = (slot: number): number => this.deleted.get(slot) ?? this.reservedEpoch(state.topology, slot);
      const claims = free.map((slot) => ({ start: slot, end: slot, epoch: epochOf(slot) }));
      this.close(free);
      batcher.change({ type: 'own-claims', claims: withClaims(state.topology.ownClaims, claims) });
    }
    const open = awaited.map((row) => ({ ...row, state: 'importing' as const, migrationKey: '', importTerm: 0 }));
    if (open.length > 0) batcher.change({ type: 'moves', patch: { open } });
  }

  /** Another group's slot stays that group's, as it does in Redis once the next gossip has come. */
  delete(ranges: readonly SlotRange[]): void {
    const { batcher, state } = this.parts.replica;
    const { topology, moves } = state;
    const slots = [...slotsIn(ranges)];
    for (const slot of slots) {
      if (topology.ownerOf(slot) === 'unassigned') throw new CommandError(`ERR Slot ${slot} is already unassigned`);
      if (moves.modeOf(slot) === MIGRATING) throw new CommandError(`ERR Slot ${slot} is already moving`);
      refuseIfMoving(state.moves, slot);
    }
    for (const slot of slots) this.deleted.set(slot, rangeAt(topology.ownClaims, slot)?.epoch);
    const ours = rangesOf(slots.filter((slot) => topology.ownerOf(slot) === 'ours'));
    if (ours.length > 0) batcher.change({ type: 'own-claims', claims: withoutRanges(topology.ownClaims, ours) });
  }

  /** Ends the migrating or importing state. */
  close(slots: readonly number[]): void {
    const { batcher, state } = this.parts.replica;
    for (const slot of slots) refuseIfMoving(state.moves, slot);
    const close = slots.filter((slot) => state.moves.open.has(slot));
    if (close.length > 0) batcher.change({ type: 'moves', patch: { close } });
  }

  private reservedEpoch({ epochFloor }: Topology, slot: number): number {
    const epoch = this.reservation.epochFor(slot);
    invariant(epoch >= epochFloor, 'a free slot is taken at an epoch above every claim that has ended');
    return epoch;
  }

  /**
   * `redis-cli --cluster fix` gives a half-moved slot to the side with more keys, by deleting and adding it there in
   * one transaction. To take it now would make two owners, so it is imported until its owner is told to delete it.
   */
  private resumesImport({ keyspace }: ReplicatedState, slot: number): boolean {
    return this.deleted.has(slot) && keyspace.countVisible(slot) > 0;
  }
}

/** Makes an edit that may add `ranges`, as a batch of its own. */
export async function editWithReservation<T>(
  parts: EditParts & { readonly reservations: Reservations },
  ranges: readonly SlotRange[],
  action: (edit: ClaimEdit) => T,
): Promise<T> {
  const { batcher } = parts.replica;
  await batcher.asLeader(() => requireInService(parts));
  const reservation = await parts.reservations.reserve(ranges);
  return batcher.asLeader(() => action(new ClaimEdit(parts, reservation))).finally(() => reservation.release());
}
