import type { Membership, NodeId } from './membership.js';

/** Two logs that hold the same position hold the same entries up to it (§3.5). */
export interface Position {
  readonly index: number;
  readonly term: number;
}

export type EntryContent =
  | { readonly kind: 'empty' }
  | { readonly kind: 'data'; readonly data: Uint8Array }
  | { readonly kind: 'members'; readonly membership: Membership };

export type Entry = Position & EntryContent;

/** The last entry that a snapshot covers, and the members as of that entry. */
export interface SnapshotMeta extends Position {
  readonly membership: Membership;
}

export interface Vote {
  readonly term: number;
  readonly votedFor: NodeId;
  /** The longest lease that the node may have granted and still be bound by. */
  readonly grantMs?: number;
}

/** Charged to every entry, so that a bound on bytes is also a bound on the number of entries. */
const ENTRY_OVERHEAD_BYTES = 64;

export function entryBytes(entry: EntryContent): number {
  return ENTRY_OVERHEAD_BYTES + (entry.kind === 'data' ? entry.data.length : 0);
}

/** The data of one entry. It leaves a peer frame, of less than 2 GiB, room for the entries that travel with it. */
export const MAX_ENTRY_BYTES = 1.25 * 2 ** 30;
