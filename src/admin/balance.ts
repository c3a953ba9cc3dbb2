// Works out which slots should go where. It does no I/O.

import { joinRanges, rangesOf, SLOT_COUNT, type SlotRange, slotsIn } from '../../shardgroups/slots.js';

export interface Holding {
  readonly id: string;
  readonly slots: readonly SlotRange[];
}

export interface Transfer {
  readonly from: string;
  readonly to: string;
  readonly slots: readonly SlotRange[];
}

interface Share {
  readonly id: string;
  readonly slots: number[];
  due: number;
}

/** An even share of the slots. The last group also takes the remainder. */
export function slotsOf(group: number, groupCount: number): SlotRange {
  const share = Math.floor(SLOT_COUNT / groupCount);
  return { start: (group - 1) * share, end: (group === groupCount ? SLOT_COUNT : group * share) - 1 };
}

const sharesOf = (groups: readonly Holding[]): Share[] =>
  groups.map(({ id, slots }) => ({ id, slots: [...slotsIn(joinRanges(slots))], due: 0 }));

/** A group gives up its highest slots, so that ranges stay few. */
function transfersFor(shares: readonly Share[]): Transfer[] {
  const transfers: Transfer[] = [];
  const takers = shares.map(({ id, slots, due }) => ({ id, room: due - slots.length })).filter(({ room }) => room > 0);
  for (const { id, slots, due } of shares) {
    const spare = slots.slice(due);
    while (spare.length > 0) {
      const taker = takers[0]!;
      const given = spare.splice(0, taker.room);
      transfers.push({ from: id, to: taker.id, slots: rangesOf(given) });
      taker.room -= given.length;
      if (taker.room === 0) takers.shift();
    }
  }
  return transfers;
}

/** The fewest slots to move so that each group is within one slot of its share by weight. */
export function balance(groups: readonly Holding[], weightOf: (id: string) => number): Transfer[] {
  const shares = sharesOf(groups);
  const total = shares.reduce((sum, { slots }) => sum + slots.length, 0);
  const totalWeight = shares.reduce((sum, { id }) => sum + weightOf(id), 0);
  if (totalWeight === 0) throw new Error('at least one group needs a weight above 0');
  for (const share of shares) share.due = Math.floor((total * weightOf(share.id)) / totalWeight);
  const left = total - shares.reduce((sum, { due }) => sum + due, 0);
  // The odd slots stay with groups that have them, so a balanced cluster needs no move.
  const byExcess = shares
    .filter(({ id }) => (total * weightOf(id)) % totalWeight !== 0)
    .sort((a, b) => b.slots.length - b.due - (a.slots.length - a.due));
  for (const share of byExcess.slice(0, left)) share.due++;
  return transfersFor(shares);
}

/** Hands the slots of one group to those that have the fewest, and moves nothing among the others. */
export function drain(groups: readonly Holding[], id: string): Transfer[] {
  const shares = sharesOf(groups);
  const takers = shares.filter((share) => share.id !== id);
  for (const taker of takers) taker.due = taker.slots.length;
  for (const _ of shares.find((share) => share.id === id)!.slots) {
    takers.reduce((least, taker) => (taker.due < least.due ? taker : least)).due++;
  }
  return transfersFor(shares);
}
