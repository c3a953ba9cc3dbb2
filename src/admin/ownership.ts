import { ALL_SLOTS, joinRanges, type SlotRange, withinRanges, withoutRanges } from '../../shardgroups/slots.js';
import type { Holding, Transfer } from './balance.js';
import { isRunning } from './group-state.js';
import type { SurveyedGroup } from './survey.js';

export interface Ownership {
  readonly running: readonly Transfer[];
  /** The slots of each group once the running moves have succeeded. */
  readonly holdings: readonly Holding[];
  readonly unserved: readonly SlotRange[];
  /** Claimed by several groups, with no move to explain it. */
  readonly contested: readonly SlotRange[];
}

/** Groups are not asked at one instant, so a move that ends meanwhile can make its slots look unserved or contested. */
export function ownershipOf(groups: readonly SurveyedGroup[]): Ownership {
  const running = groups.flatMap(({ id, led }) =>
    (led?.exports ?? []).filter(isRunning).map(({ targetId, slots }) => ({ from: id, to: targetId, slots })),
  );
  const moving = (side: 'from' | 'to', id: string) => running.flatMap((move) => (move[side] === id ? move.slots : []));
  const holdings = groups.map(({ id, slots }) => ({
    id,
    slots: joinRanges([...withoutRanges(slots, moving('from', id)), ...moving('to', id)]),
  }));
  let served: SlotRange[] = [];
  const contested: SlotRange[] = [];
  for (const { slots } of holdings) {
    contested.push(...withinRanges(served, slots));
    served = joinRanges([...served, ...slots]);
  }
  const unserved = withoutRanges(ALL_SLOTS, served);
  return { running, holdings, unserved, contested: joinRanges(contested) };
}
