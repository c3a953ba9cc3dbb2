/*
 * A slot is *open* during a key-by-key migration: `migrating` on the source, which still owns it, and `importing` on the
 * target. These are the checks for a command that would change a slot which may be moving, in that way or as a whole.
 */
import { type MoveState, STABLE } from '../../../shardgroups/moves/move-state.js';
import { rangeAt, type SlotRange } from '../../../shardgroups/slots.js';
import { CommandError } from '../../protocol/errors.js';

/** An open slot passes, since its keys go one by one. */
export function refuseIfInMove(moves: MoveState, slot: number): void {
  if (moves.modeOf(slot) !== STABLE && !moves.isOpen(slot))
    throw new CommandError(`ERR Slot ${slot} is already moving`);
}

export function refuseIfLocked(moves: MoveState, slot: number): void {
  if (![...moves.transfers.values()].some((transfer) => transfer.slot === slot)) return;
  throw new CommandError(`TRYAGAIN Keys of slot ${slot} are on their way to another shardgroup`);
}

/** The slot would leave without them. */
export function refuseIfAwaitingTokens(moves: MoveState, ranges: readonly SlotRange[]): void {
  const recall = [...moves.recalls.values()].find(({ slot, isDue }) => isDue && rangeAt(ranges, slot));
  if (!recall) return;
  throw new CommandError(
    `TRYAGAIN Tokens of slot ${recall.slot} have yet to come back from shardgroup ${recall.peerId}`,
  );
}
