import { asCounter, listOf, shapeOf } from '../raft/storage/codec.js';
import { asGroupId, compareIds, type GroupRecord, isNewer } from './group-record.js';

/** Beyond this the oldest are dropped, by every group alike. */
export const MAX_TOMBSTONES = 1024;

/** Says that a group was forgotten, at which version of its record. `serial` is above all that the forgetter knew. */
const asTombstone = shapeOf({ id: asGroupId, term: asCounter, revision: asCounter, serial: asCounter });
export type Tombstone = ReturnType<typeof asTombstone>;
export const asTombstones = listOf(asTombstone, MAX_TOMBSTONES);

/** By group id, the latest first. */
export type Tombstones = ReadonlyMap<string, Tombstone>;

function latestFirst(a: Tombstone, b: Tombstone): number {
  return b.serial - a.serial || compareIds(a, b) || b.term - a.term || b.revision - a.revision;
}

/** The result does not depend on the order in which tombstones arrive. */
export function withTombstones(known: Tombstones, added: readonly Tombstone[]): Tombstones {
  if (added.length === 0) return known;
  const kept = new Map<string, Tombstone>();
  for (const tombstone of [...known.values(), ...added].sort(latestFirst)) {
    if (kept.size < MAX_TOMBSTONES && !kept.has(tombstone.id)) kept.set(tombstone.id, tombstone);
  }
  return kept;
}

/** Only slots that it took while it was being forgotten bring a group back, since they would have no owner else. */
export function staysForgotten(group: GroupRecord, tombstones: Tombstones): boolean {
  const tombstone = tombstones.get(group.id);
  return tombstone !== undefined && (group.claims.length === 0 || !isNewer(group, tombstone));
}
