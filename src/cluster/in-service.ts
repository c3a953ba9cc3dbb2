import { CommandError } from '../protocol/errors.js';
import type { LostSlots } from './moves/lost-slots.js';
import type { Recovery } from './recovery.js';

/** The two parts that can keep a group from serving although it has a leader. */
export interface ServiceGuards {
  readonly recovery: Recovery;
  readonly lostSlots: LostSlots;
}

/** For an action of the leader. Throws while the group may neither take nor give slots or keys. */
export function requireInService({ recovery, lostSlots }: ServiceGuards): void {
  recovery.requireOver();
  const { exclusionReason } = lostSlots;
  if (exclusionReason)
    throw new CommandError(`ERR This node serves no slots: ${exclusionReason}. Stop it, and empty its directory`);
}
