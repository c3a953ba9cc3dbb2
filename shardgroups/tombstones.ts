import { asCounter, asFields, listOf, shapeOf } from '../raft/codec/codec.js';
import { asGroupId, compareIds, type GroupRecord, isNewer } from './group-record.js';

/*
 * A *tombstone* is what remains of a group that the cluster has forgotten. It spreads by gossip, and keeps an old copy
 * of that group's record from linking it again. A group is forgotten only when it is empty, unless an operator *writes
 * it off*, which gives up its slots and keys for good.
 */

/** Beyond this the oldest are dropped, by every group alike. */
export const MAX_TOMBSTONES = 1024;

const asRequiredFields = shapeOf({ id: asGroupId, term: asCounter, revision: asCounter, serial: asCounter });

/** Says that a group was forgotten, at which version of its record. `serial` is above all that the forgetter knew. */
export type Tombstone = ReturnType<typeof asRequiredFields> & {
  /** The group is gone for good, with whatever slots it has or was about to take. */
  readonly isWrittenOff?: true;
};

function asTombstone(value: unknown): Tombstone {
  const tombstone = asRequiredFields(value);
  return asFields(value).isWrittenOff === true ? { ...tombstone, isWrittenOff: true } : tombstone;
}

export const asTombstones = listOf(asTombstone, MAX_TOMBSTONES);

/** By group id, the latest first. */
export type Tombstones = ReadonlyMap<string, Tombstone>;

function latestFirst(a: Tombstone, b: Tombstone): number {
  return b.serial - a.serial || compareIds(a, b) || b.term - a.term || b.revision - a.revision;
}

/** The result does not depend on the order in which tombstones arrive. */
export function withTombstones(known: Tombstones, added: readonly Tombstone[]): Tombstones {
  if (added.length === 0) return known;
  const all = [...known.values(), ...added];
  const writtenOff = new Set(all.filter(({ isWrittenOff }) => isWrittenOff).map(({ id }) => id));
  const kept = new Map<string, Tombstone>();
  for (const tombstone of all.sort(latestFirst)) {
    if (writtenOff.has(tombstone.id) && !tombstone.isWrittenOff) continue;
    if (kept.size < MAX_TOMBSTONES && !kept.has(tombstone.id)) kept.set(tombstone.id, tombstone);
  }
  return kept;
}

export function isWrittenOff(id: string, tombstones: Tombstones): boolean {
  return tombstones.get(id)?.isWrittenOff === true;
}

/** Only slots that it took while it was being forgotten bring a group back, since they would have no owner else. */
export function staysForgotten(group: GroupRecord, tombstones: Tombstones): boolean {
  const tombstone = tombstones.get(group.id);
  if (tombstone?.isWrittenOff) return true;
  return tombstone !== undefined && (group.claims.length === 0 || !isNewer(group, tombstone));
}
