import type { RarePathListener } from '../../../raft/runtime/rare-paths.js';
import type { MoveState } from '../../../shardgroups/moves/move-state.js';
import { IMPORTING, STABLE } from '../../../shardgroups/moves/move-state.js';
import type { DataCommand } from '../../commands/definition.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';

/*
 * A slot is *open* during a key-by-key migration: `migrating` on the source, which still owns it, and `importing` on
 * the target. Each of its keys is on one side, so what a command gets depends on which keys are here.
 */

const SPLIT = 'TRYAGAIN Multiple keys request during rehashing of slot';

/**
 * The error for a command on a slot that is moving key by key, which depends on where its keys are. It is read from
 * the keyspace, and so must pass the gate.
 */
export function openSlotRefusal(
  { state, batcher }: Replica,
  slot: number,
  keys: readonly Buffer[],
  refusesWrite: boolean,
  noteRarePath: RarePathListener,
): string | undefined {
  const { moves, topology } = state;
  const present = keys.filter((key) => batcher.typeOf(key) !== undefined).length;
  if (present > 0 && present < keys.length) return SPLIT;
  if (moves.modeOf(slot) === IMPORTING) return undefined;
  if (present > 0) return refusesWrite ? `MIGRATING Slot ${slot} is migrating, and takes no writes` : undefined;
  const target = topology.linked.get(moves.open.get(slot)!.peerId);
  if (target) noteRarePath('client sent on with ASK');
  return target ? `ASK ${slot} ${target.nodes[0]!.address}` : `TRYAGAIN The target of slot ${slot} is not known`;
}

/** Programs that migrate keys themselves restore each on the target while the source still has it. */
export function bringsKey({ name, flags }: DataCommand): boolean {
  return flags.includes('asking') || name === 'restore';
}

/** An open slot passes, since its keys go one by one. */
export function refuseIfInMove(moves: MoveState, slot: number): void {
  if (moves.modeOf(slot) !== STABLE && !moves.isOpen(slot))
    throw new CommandError(`ERR Slot ${slot} is already moving`);
}

export function refuseIfLocked(moves: MoveState, slot: number): void {
  if (![...moves.transfers.values()].some((transfer) => transfer.slot === slot)) return;
  throw new CommandError(`TRYAGAIN Keys of slot ${slot} are on their way to another shardgroup`);
}
