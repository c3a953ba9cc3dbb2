/*
 * How a forced recovery shows in the topology. `shardraft recover` makes one survivor the whole group, in a term far
 * beyond the old ones. The other members may still be running somewhere, under the same group id.
 */
import type { GroupRecord } from './group-record.js';

/** Far past any term that the lost nodes reached, so that the survivor's entries and record outrank theirs. */
export const TERM_LEAP = 1_000_000;

/** How far a recovered node is. It learns what the other groups hold, then tells them of itself, then serves. */
export type RecoveryPhase = 'listening' | 'telling' | 'over';

/** Whether a recovery lies between two terms of one group. Term 0 is that of a record which no leader has confirmed. */
export function isRecoveryBetween(earlierTerm: number, laterTerm: number): boolean {
  return earlierTerm > 0 && laterTerm - earlierTerm >= TERM_LEAP / 2;
}

/** Whether `record` shows that the group has gone on without the leader that made `own`. */
export function supersedes(record: GroupRecord, own: GroupRecord): boolean {
  return record.term >= own.term && !listsLeaderOf(record, own);
}

export function listsLeaderOf(record: GroupRecord, { nodes }: GroupRecord): boolean {
  return record.nodes.some(({ clusterId }) => clusterId === nodes[0]!.clusterId);
}
