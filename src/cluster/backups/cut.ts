import { asCounter, asText, listOf, shapeOf } from '../../../raft/codec/codec.js';
import { asGroupId, asRanges, describeSlots, MAX_GROUPS } from '../../../shardgroups/group-record.js';
import { asKeyTransfer, asLedger, MAX_UNSETTLED_ATTEMPTS } from '../../../shardgroups/moves/records.js';
import { joinRanges, type SlotRange, withinRanges, withoutRanges } from '../../../shardgroups/slots.js';
import { asFeatureLevel } from './manifest.js';

/*
 * Groups are copied at different instants, so a move between two of those could lose a key or double it. A backup
 * therefore first has every group *hold*: take nothing from another. It opens the copies once all hold, and releases
 * them once all are open. All copies then agree on which attempts were taken. A source may not have heard of its
 * attempt's fate yet, and the target's ledger settles that.
 */

/** Slots that their group no longer serves, and that the target may or may not have taken. */
const asFence = shapeOf({ targetId: asText, attempt: asCounter, ranges: asRanges });
export type Fence = ReturnType<typeof asFence>;
export const asFences = listOf(asFence, MAX_UNSETTLED_ATTEMPTS);

/** A group at the instant of its copy. */
export const asCut = shapeOf({
  groupId: asGroupId,
  /** The last entry that the copy shows. */
  index: asCounter,
  term: asCounter,
  atMs: asCounter,
  /** The feature level that the copy may need. */
  dataLevel: asFeatureLevel,
  keys: asCounter,
  /** Keys in slots that the group neither owns nor imports. No client can see them, and they are not copied. */
  strayKeys: asCounter,
  owned: asRanges,
  importing: asRanges,
  fences: asFences,
  transfers: listOf(asKeyTransfer, MAX_UNSETTLED_ATTEMPTS),
  /** As of the start of the hold, when no attempt that is still unsettled can have been forgotten. */
  ledgers: listOf(asLedger, MAX_GROUPS),
  /** The other groups that it knows, and the slots that it believes to be theirs. */
  linkedIds: listOf(asGroupId, MAX_GROUPS),
  linkedSlots: asRanges,
});
export type Cut = ReturnType<typeof asCut>;

/** What belongs in a group's file, of all that its copy has. */
export interface Share {
  readonly slots: SlotRange[];
  readonly importing: SlotRange[];
  /** Keys that another group has taken, each as its `nameInShare`. */
  readonly departedKeys: ReadonlySet<string>;
}

export function nameInShare(database: number, key: Buffer): string {
  return `${database} ${key.toString('latin1')}`;
}

/** The cuts do not describe one cluster. Another try may, once the groups have traded their news. */
export class DisagreementError extends Error {}

function shareOf(cut: Cut, cuts: ReadonlyMap<string, Cut>): Share {
  const wasTaken = ({ targetId, attempt }: { readonly targetId: string; readonly attempt: number }): boolean => {
    const ledger = cuts.get(targetId)?.ledgers.find(({ sourceId }) => sourceId === cut.groupId);
    return ledger?.taken.includes(attempt) ?? false;
  };
  const departedSlots = joinRanges(cut.fences.filter(wasTaken).flatMap(({ ranges }) => ranges));
  const departedKeys = cut.transfers
    .filter(wasTaken)
    .flatMap(({ database, keys }) => keys.map((key) => nameInShare(database, key)));
  return {
    slots: withoutRanges(cut.owned, departedSlots),
    importing: cut.importing,
    departedKeys: new Set(departedKeys),
  };
}

/** The share of each cut, in order. Throws DisagreementError unless every assigned slot has exactly one owner. */
export function divide(cuts: readonly Cut[]): Share[] {
  const byId = new Map(cuts.map((cut) => [cut.groupId, cut]));
  const unknownId = cuts.flatMap(({ linkedIds }) => linkedIds).find((id) => !byId.has(id));
  if (unknownId) throw new DisagreementError(`shardgroup ${unknownId} is known to some groups only`);
  const shares = cuts.map((cut) => shareOf(cut, byId));
  let covered: SlotRange[] = [];
  for (const { slots } of shares) {
    const shared = withinRanges(slots, covered);
    if (shared.length > 0) throw new DisagreementError(`two groups claim ${describeSlots(shared)}`);
    covered = joinRanges([...covered, ...slots]);
  }
  const assigned = joinRanges(cuts.flatMap(({ owned, linkedSlots }) => [...owned, ...linkedSlots]));
  const missing = withoutRanges(assigned, covered);
  if (missing.length > 0) throw new DisagreementError(`no group claims ${describeSlots(missing)}`);
  return shares;
}
