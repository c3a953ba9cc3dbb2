/*
 * A slot's *epoch* rises whenever the slot changes hands, so of two claims the higher is the later. A move adds one. A
 * group that takes a slot which nobody holds cannot ask its last owner, and so starts at the *floor*: far above the
 * epoch of every claim that is known to have ended.
 */
import type { GroupRecord, SlotClaim } from './group-record.js';
import { rangeAt, rangesWhere, type SlotRange, withinRanges, withoutRanges } from './slots.js';

/** More ownership transfers of one slot than can go unheard of. */
export const EPOCH_LEAP = 2 ** 16;

/** The floor once a group's claims have changed from `before` to `after`. */
export function floorAfter(floor: number, before: readonly SlotClaim[], after: readonly SlotClaim[]): number {
  return withoutRanges(before, after).reduce((highest, { epoch }) => Math.max(highest, epoch + EPOCH_LEAP), floor);
}

/** The slots of `claims` that `rival` holds at a higher epoch, or with `losesTies` at the same. */
export function outrankedBy(
  claims: readonly SlotClaim[],
  rival: Pick<GroupRecord, 'claims'>,
  losesTies: boolean,
): SlotRange[] {
  const isLost = (slot: number): boolean => {
    const lead = rangeAt(rival.claims, slot)!.epoch - rangeAt(claims, slot)!.epoch;
    return lead > 0 || (lead === 0 && losesTies);
  };
  return rangesWhere(withinRanges(claims, rival.claims), isLost);
}
