import type { Entry, SnapshotMeta, Vote } from './entry.js';
import type { NodeId } from './membership.js';
import type { Envelope } from './messages.js';

/** Writes reach the disk in the order of their ids, and the parts of one in the order of these fields. */
export interface Write {
  readonly id: number;
  readonly vote: Vote | undefined;
  /** A received snapshot that replaces the whole log. */
  readonly snapshot: SnapshotMeta | undefined;
  /** They replace whatever the disk holds from the first one's index on. */
  readonly entries: readonly Entry[];
  /** The term of the entry before the first. */
  readonly prevTerm: number;
  readonly commitIndex: number;
}

/** Entries that a follower needs and that are on disk only. Answered with `Leader.onFetched`. */
export interface Fetch {
  readonly peer: NodeId;
  readonly from: number;
  readonly through: number;
}

/** What the core wants done. The messages may go at once: those that must wait for a write are kept back. */
export interface Ready {
  readonly write: Write | undefined;
  readonly messages: readonly Envelope[];
  readonly fetches: readonly Fetch[];
  /** Followers that need a snapshot. Answered with `Leader.onSnapshotEnded`. */
  readonly snapshotPeers: readonly NodeId[];
}
