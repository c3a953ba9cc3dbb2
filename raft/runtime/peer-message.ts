/*
 * All that one node of a group sends to another: the core's messages, and those of the exchanges that run beside the
 * core, which are snapshot transfer, reads on a follower, and syncs on demand.
 */

import type { SnapshotMeta } from '../core/entry.js';
import type { Message, Typed } from '../core/messages.js';

/** The longest silence that one notice can excuse. */
export const MAX_STALL_MS = 60_000;

interface OfTransfer<Type extends string> extends Typed<Type> {
  /** Rises with each transfer that a leader starts. */
  readonly transfer: number;
}

/** Part 0 of a transfer. */
export interface SnapshotStart extends OfTransfer<'snapshot-start'> {
  readonly meta: SnapshotMeta;
}

/** An empty chunk ends the snapshot. */
export interface SnapshotPart extends OfTransfer<'snapshot-part'> {
  readonly part: number;
  readonly chunk: Uint8Array;
}

export interface SnapshotAck extends OfTransfer<'snapshot-ack'> {
  readonly part: number;
  /** False tells the leader to start again. */
  readonly accepted: boolean;
}

/** A follower asks how far it must replay in order to show all that was acknowledged before it asked. */
export interface ReadIndexRequest extends Typed<'read-index'> {
  readonly round: number;
}

export interface ReadIndexReply extends Typed<'read-index-reply'> {
  readonly round: number;
  readonly index: number;
}

/** Asks a follower to report until it has synced through `index`. If `isUrgent`, it does not wait for its timer. */
export interface SyncRequest extends Typed<'sync'> {
  readonly index: number;
  readonly isUrgent: boolean;
}

export interface SyncReport extends Typed<'sync-report'> {
  /** Committed, and synced on the sender. */
  readonly index: number;
}

export type PeerMessage =
  Message | SnapshotStart | SnapshotPart | SnapshotAck | ReadIndexRequest | ReadIndexReply | SyncRequest | SyncReport;
