import type { SnapshotMeta } from '../core/entry.js';
import type { Message } from '../core/messages.js';

/** The longest silence that one notice can excuse. */
export const MAX_STALL_MS = 60_000;

interface OfTransfer {
  readonly term: number;
  /** Rises with each transfer that a leader starts. */
  readonly transfer: number;
}

/** Part 0 of a transfer. */
export interface SnapshotStart extends OfTransfer {
  readonly type: 'snapshot-start';
  readonly meta: SnapshotMeta;
}

/** An empty chunk ends the snapshot. */
export interface SnapshotPart extends OfTransfer {
  readonly type: 'snapshot-part';
  readonly part: number;
  readonly chunk: Uint8Array;
}

export interface SnapshotAck extends OfTransfer {
  readonly type: 'snapshot-ack';
  readonly part: number;
  /** False tells the leader to start again. */
  readonly accepted: boolean;
}

/** A follower asks how far it must replay in order to show all that was acknowledged before it asked. */
export interface ReadIndexRequest {
  readonly type: 'read-index';
  readonly term: number;
  readonly round: number;
}

export interface ReadIndexReply {
  readonly type: 'read-index-reply';
  readonly term: number;
  readonly round: number;
  readonly index: number;
}

/** Asks a follower to report until it has synced through `index`. If `isUrgent`, it does not wait for its timer. */
export interface SyncRequest {
  readonly type: 'sync';
  readonly term: number;
  readonly index: number;
  readonly isUrgent: boolean;
}

export interface SyncReport {
  readonly type: 'sync-report';
  readonly term: number;
  /** Committed, and synced on the sender. */
  readonly index: number;
}

export type PeerMessage =
  Message | SnapshotStart | SnapshotPart | SnapshotAck | ReadIndexRequest | ReadIndexReply | SyncRequest | SyncReport;
