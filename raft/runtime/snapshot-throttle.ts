/*
 * Keeps writes and replay from outrunning the snapshot that a node is writing. A capture keeps in memory what is
 * overwritten before its walk gets there. And it takes one chunk in a round of the event loop, so beside costly commands
 * it would end only after many times the work that it is meant to save. In either case changes wait until it has got further.
 */
import type { Capture } from './capture.js';
import type { Environment } from './environment.js';
import type { StateMachine } from './state-machine.js';

/** How long changes wait for the snapshot to match their work, before that work is let off. */
const WORK_WAIT_ELECTION_TIMEOUTS = 1 / 2;

interface Limits {
  /** How far the state machine's work may run ahead of the snapshot. */
  readonly leadBytes: number;
  readonly maxKeptBytes: number;
  /** In election timeouts: how long changes wait for memory before the snapshot is given up. */
  readonly memoryWaitTimeouts: number;
}

export class SnapshotThrottle {
  hasGivenUp = false;
  /** The state machine's work may reach this, plus the bytes that the snapshot has taken. */
  private maxWorkBytes: number;
  private onSinceMs: number | undefined;

  constructor(
    private readonly capture: Capture,
    private readonly machine: StateMachine,
    private readonly limits: Limits,
    private readonly env: Environment,
  ) {
    this.maxWorkBytes = machine.workBytes + limits.leadBytes;
  }

  get isOn(): boolean {
    const { capture } = this;
    return (
      !capture.isAbandoned && (this.keepsTooMuch || this.machine.workBytes > this.maxWorkBytes + capture.takenBytes)
    );
  }

  /** The snapshot has taken a chunk, or has no more to take. */
  onProgress(): void {
    if (this.onSinceMs === undefined || this.isOn) return;
    this.onSinceMs = undefined;
    this.env.turns.wake();
  }

  /** For the end of each turn. It bounds the wait, since the disk may hang. */
  review(): void {
    const { capture, limits, env } = this;
    if (!this.isOn) return;
    const nowMs = env.clock.monotonicMs();
    if (this.onSinceMs === undefined) env.noteRarePath('snapshot held writes or replay');
    this.onSinceMs ??= nowMs;
    const waitedTimeouts = (nowMs - this.onSinceMs) / env.settings.electionTimeoutMs;
    if (waitedTimeouts >= WORK_WAIT_ELECTION_TIMEOUTS)
      this.maxWorkBytes = this.machine.workBytes + limits.leadBytes - capture.takenBytes;
    if (
      capture.pinnedBytes > limits.maxKeptBytes ||
      (this.keepsTooMuch && waitedTimeouts >= limits.memoryWaitTimeouts)
    ) {
      env.noteRarePath('snapshot given up for its memory');
      env.logger.warn(
        `giving up a snapshot that keeps ${capture.keptBytes} bytes of overwritten data; another will follow`,
      );
      capture.close();
      this.hasGivenUp = true;
    }
    this.onProgress();
  }

  private get keepsTooMuch(): boolean {
    return this.capture.keptBytes > this.limits.maxKeptBytes;
  }
}
