import type { NodeId } from '../core/membership.js';
import type { RaftSettings } from '../core/state.js';
import type { LogSettings } from '../storage/read-window.js';
import type { DiskEvent } from '../storage/storage.js';
import type { Clock } from './clock.js';
import type { Logger } from './logger.js';
import type { PeerMessage } from './peer-message.js';
import type { RarePathListener } from './rare-paths.js';
import type { Turns } from './turns.js';

export interface RuntimeSettings extends RaftSettings, LogSettings {
  readonly logFsync: boolean;
  /** Without `logFsync`: how long a write may stay unsynced, or -1 for until it is asked for. */
  readonly aofCommitFrequencyMs: number;
  readonly replDisklessSync: boolean;
  readonly replDisklessSyncDelaySeconds: number;
  readonly logMaxFileSizeBytes: number;
  readonly connectionTimeoutMs: number;
}

export type RaftLatencyEvent = DiskEvent | 'snapshot';

/** What a Raft node needs from the process round it. */
export interface Environment {
  readonly settings: RuntimeSettings;
  /** `dataBytes` is the most that the state machine may hold. */
  readonly memory: { readonly dataBytes: number };
  readonly clock: Clock;
  readonly turns: Turns;
  readonly logger: Logger;
  readonly noteRarePath: RarePathListener;
  /** Told as work ends that an operator may want to know the duration of. */
  noteLatency(event: RaftLatencyEvent, startMs: number): void;
  /** Uniform in [0, 1). */
  random(): number;
  /** The node cannot go on: its disk failed, or an invariant broke. */
  fail(error: unknown): void;
}

/** May lose, delay, reorder or repeat a message. */
export type Send = (to: NodeId, message: PeerMessage) => void;
