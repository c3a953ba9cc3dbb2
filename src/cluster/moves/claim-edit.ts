import { withClaims } from '../../../shardgroups/group-record.js';
import { IMPORTING, MIGRATING, STABLE } from '../../../shardgroups/moves/move-state.js';
import { rangeAt, rangesOf, type SlotRange, slotsIn, withoutRanges } from '../../../shardgroups/slots.js';
import type { LocalGroup } from '../../group/local-group.js';
import { CommandError } from '../../protocol/errors.js';
import { NO_RESERVATION } from './reservations.js';

export function refuseIfMoving({ replica: { state }, migrations }: LocalGroup, slot: number): void {
  const mode = state.moves.modeOf(slot);
  if (mode !== STABLE && mode !== MIGRATING && mode !== IMPORTING)
    throw new CommandError(`ERR Slot ${slot} is already moving`);
  migrations.refuseIfLocked(slot);
}

/**
 * What one command, or one transaction, does to the group's slots by hand. It runs on the working leader, within one
 * batch. No edit deletes a key, and none takes a slot that it has not reserved or just deleted.
 */
export class ClaimEdit {
  /** The slots that this edit has deleted, with the epoch of those that were ours. */
  private readonly deleted = new Map<number, number | undefined>();

  constructor(
    readonly local: LocalGroup,
    private readonly reservation = NO_RESERVATION,
  ) {}

  add(ranges: readonly SlotRange[]): void {
    const { batcher, state } = this.local.replica;
    this.local.migrations.requireInService();
    const free: number[] = [];
    const awaited: { slot: number; peerId: string }[] = [];
    for (const slot of slotsIn(ranges)) {
      const owner = state.topology.ownerOf(slot);
      if (owner === 'unassigned') free.push(slot);
      else if (owner !== 'ours' && this.resumesImport(slot)) awaited.push({ slot, peerId: owner.id });
      else throw new CommandError(`ERR Slot ${slot} is already busy`);
      refuseIfMoving(this.local, slot);
    }
    for (const { slot } of awaited) this.local.lostSlots.requireNoOldKeys(slot);
    if (free.length > 0) {
      const epochOf = (slot: number): number => this.deleted.get(slot) ?? this.reservation.epochFor(slot);
      const claims = free.map((slot) => ({ start: slot, end: slot, epoch: epochOf(slot) }));
      this.close(free);
      batcher.change({ type: 'own-claims', claims: withClaims(state.topology.ownClaims, claims) });
    }
    const open = awaited.map((row) => ({ ...row, state: 'importing' as const, migrationKey: '', importTerm: 0 }));
    if (open.length > 0) batcher.change({ type: 'moves', patch: { open } });
  }

  /** Another group's slot stays that group's, as it does in Redis once the next gossip has come. */
  delete(ranges: readonly SlotRange[]): void {
    const { batcher, state } = this.local.replica;
    const { topology, moves } = state;
    const slots = [...slotsIn(ranges)];
    for (const slot of slots) {
      if (topology.ownerOf(slot) === 'unassigned') throw new CommandError(`ERR Slot ${slot} is already unassigned`);
      if (moves.modeOf(slot) === MIGRATING) throw new CommandError(`ERR Slot ${slot} is already moving`);
      refuseIfMoving(this.local, slot);
    }
    for (const slot of slots) this.deleted.set(slot, rangeAt(topology.ownClaims, slot)?.epoch);
    const ours = rangesOf(slots.filter((slot) => topology.ownerOf(slot) === 'ours'));
    if (ours.length > 0) batcher.change({ type: 'own-claims', claims: withoutRanges(topology.ownClaims, ours) });
  }

  /** Ends the migrating or importing state. */
  close(slots: readonly number[]): void {
    const { batcher, state } = this.local.replica;
    for (const slot of slots) refuseIfMoving(this.local, slot);
    const close = slots.filter((slot) => state.moves.open.has(slot));
    if (close.length > 0) batcher.change({ type: 'moves', patch: { close } });
  }

  /**
   * `redis-cli --cluster fix` gives a half-moved slot to the side with more keys, by deleting and adding it there in
   * one transaction. To take it now would make two owners, so it is imported until its owner is told to delete it.
   */
  private resumesImport(slot: number): boolean {
    return this.deleted.has(slot) && this.local.replica.state.keyspace.countVisible(slot) > 0;
  }
}

/** Makes an edit that may add `ranges`, as a batch of its own. */
export async function editWithReservation<T>(
  local: LocalGroup,
  ranges: readonly SlotRange[],
  action: (edit: ClaimEdit) => T,
): Promise<T> {
  const { batcher } = local.replica;
  const { migrations } = local;
  await batcher.asLeader(() => migrations.requireInService());
  const reservation = await migrations.reservations.reserve(ranges);
  return batcher.asLeader(() => action(new ClaimEdit(local, reservation))).finally(() => reservation.release());
}
