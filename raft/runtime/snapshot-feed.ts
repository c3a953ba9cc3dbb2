import type { SnapshotMeta } from '../core/entry.js';

/** The snapshot cannot be finished, and what was sent of it is worth nothing. */
export const BROKEN = Symbol('broken');

/** One follower's way through a snapshot. */
export interface SnapshotFeed {
  readonly meta: SnapshotMeta;
  readonly origin: 'disk' | 'memory';
  /** A chunk that is not empty, or undefined at the end. The end comes only once `meta` is committed. */
  next(): Promise<Uint8Array | undefined | typeof BROKEN>;
  close(): Promise<void>;
}
