import type { Position } from '../core/entry.js';
import type { Raft } from '../core/raft.js';
import type { Storage } from '../storage/storage.js';
import type { Applier } from './applier.js';
import { Capture } from './capture.js';
import type { Environment } from './environment.js';
import { SnapshotThrottle } from './snapshot-throttle.js';
import type { StateMachine } from './state-machine.js';

/** The log is kept for a follower that is catching up until it is this many times the size that starts a snapshot. */
const RETAINED_LOG_FACTOR = 3;
/** Of the memory for data: what all of a node's captures may keep together. */
const KEPT_SHARE = 1 / 8;
/** How long changes wait for a snapshot's memory. It doubles with each snapshot that is given up. */
const FIRST_MEMORY_WAIT_ELECTION_TIMEOUTS = 2;
const MAX_MEMORY_WAIT_ELECTION_TIMEOUTS = 16;

/**
 * Takes snapshots beside normal work, and cuts the log behind them. One is due when replaying the log would cost about
 * as much as loading the last snapshot, or `logMaxFileSizeBytes` if that is more. It replaces the file on disk only
 * once its index has committed.
 */
export class Compactor {
  snapshotsCreated = 0;
  /** For the overwritten data that snapshots under way have yet to hand out. */
  maxKeptBytes: number;
  /** When the snapshot on disk was last known to be as recent as was asked for. */
  savedAtWallMs: number;
  lastDurationMs: number | undefined;
  /** When the snapshot that is being written was begun. */
  startedAtMs: number | undefined;
  /** A snapshot through this index was asked for, whatever the log's size. */
  private wantedIndex = 0;
  /** The same for a cut, whatever the followers still need. */
  private wantedCutIndex = 0;
  private current: Capture | undefined;
  private memoryWaitTimeouts = FIRST_MEMORY_WAIT_ELECTION_TIMEOUTS;
  private throttle: SnapshotThrottle | undefined;
  /** How much of the state machine's work the snapshot on disk holds. A state that was rebuilt counts from its snapshot. */
  private saved = { generation: 0, workBytes: 0 };

  constructor(
    private readonly core: Raft,
    private readonly storage: Storage,
    private readonly applier: Applier,
    private readonly machine: StateMachine,
    private readonly env: Environment,
  ) {
    this.savedAtWallMs = env.clock.wallMs();
    this.maxKeptBytes = env.memory.dataBytes * KEPT_SHARE;
  }

  get isSnapshotting(): boolean {
    return this.startedAtMs !== undefined || this.wantedIndex > this.storage.snapshot.index;
  }

  /** Where the snapshot that is being written ends. */
  get positionUnderWay(): Position | undefined {
    return this.current?.meta;
  }

  /** Whether the state must not change until the snapshot that is being written has got further. */
  get holdsChanges(): boolean {
    return this.throttle?.isOn === true;
  }

  /** What other captures may keep in memory. */
  get spareKeptBytes(): number {
    return Math.max(0, this.maxKeptBytes - (this.current?.keptBytes ?? 0));
  }

  /** Whether a cut that was asked for is still to come. */
  get owesCut(): boolean {
    return this.wantedCutIndex > this.core.log.baseIndex;
  }

  /** Asks for a snapshot of all that is applied and committed, and perhaps a cut there. Returns the test for its end. */
  request(cutsLog: boolean): () => boolean {
    const { log } = this.core;
    const index = Math.min(this.applier.index, log.commitIndex);
    this.wantedIndex = Math.max(this.wantedIndex, index);
    if (cutsLog) this.wantedCutIndex = Math.max(this.wantedCutIndex, index);
    this.noteSaved();
    this.env.turns.wake();
    return () => (cutsLog ? log.baseIndex : this.storage.snapshot.index) >= index;
  }

  /** Has the snapshot on disk replaced as soon as there is anything new. */
  renew(): void {
    this.wantedIndex = Math.max(this.wantedIndex, this.storage.snapshot.index + 1);
  }

  /** For use between turns, or at the end of one, and only while the state is whole. */
  capture(): Capture {
    return new Capture(this.core.log, this.applier, this.machine, this.env);
  }

  /** For the end of a turn, when a leader has logged all that it has changed. */
  run(): void {
    const { log } = this.core;
    const snapshotIndex = this.storage.snapshot.index;
    if (snapshotIndex > log.baseIndex) this.cutLog(snapshotIndex);
    this.throttle?.review();
    if (this.current || !this.applier.isWhole || this.applier.index <= snapshotIndex) return;
    const replayBytes = Math.max(log.bytesBetween(snapshotIndex, this.applier.index), this.unsavedWorkBytes);
    if (snapshotIndex < this.wantedIndex || replayBytes >= this.limitBytes) this.takeSnapshot().catch(this.env.fail);
  }

  /** After a stop the directory may be erased, and belong to another member. */
  stop(): void {
    this.current?.close();
  }

  private noteSaved(): void {
    if (this.storage.snapshot.index >= this.wantedIndex) this.savedAtWallMs = this.env.clock.wallMs();
  }

  /** A short log can be costly to replay: one `ZUNIONSTORE` may copy millions of members. */
  private get unsavedWorkBytes(): number {
    const { saved } = this;
    return this.machine.workBytes - (saved.generation === this.applier.generation ? saved.workBytes : 0);
  }

  /** Waiting until replay rivals the loading of the last snapshot keeps the cost of snapshots in proportion to the writes. */
  private get limitBytes(): number {
    return Math.max(this.env.settings.logMaxFileSizeBytes, this.storage.snapshot.sizeBytes);
  }

  private cutLog(index: number): void {
    const { log, leader } = this.core;
    const isNeeded = leader !== undefined && leader.replicatedIndex < index && !this.owesCut;
    if (isNeeded && log.bytesBetween(log.baseIndex, log.lastIndex) < RETAINED_LOG_FACTOR * this.limitBytes) return;
    log.compactThrough(index);
    void this.storage.dropBelow(index);
    this.env.turns.wake();
  }

  private async takeSnapshot(): Promise<void> {
    const { clock, logger, turns } = this.env;
    const capture = this.capture();
    const startedAtMs = clock.monotonicMs();
    this.current = capture;
    this.startedAtMs = startedAtMs;
    const saved = { generation: this.applier.generation, workBytes: this.machine.workBytes };
    const { limitBytes: leadBytes, maxKeptBytes, memoryWaitTimeouts } = this;
    const limits = { leadBytes, maxKeptBytes, memoryWaitTimeouts };
    const throttle = new SnapshotThrottle(capture, this.machine, limits, this.env);
    this.throttle = throttle;
    const writer = await this.storage.createSnapshot(capture.meta);
    for (let chunk = await capture.next(); chunk; chunk = await capture.next()) {
      throttle.onProgress();
      await writer.add(chunk);
    }
    throttle.onProgress();
    if (!capture.isAbandoned) await writer.finish();
    if (await capture.isValid(Infinity)) {
      await this.storage.adoptSnapshot(writer);
      this.snapshotsCreated++;
      this.saved = saved;
      this.memoryWaitTimeouts = FIRST_MEMORY_WAIT_ELECTION_TIMEOUTS;
      this.noteSaved();
      this.lastDurationMs = clock.monotonicMs() - startedAtMs;
      this.env.noteLatency('snapshot', startedAtMs);
      logger.info(`took a snapshot at index ${capture.meta.index} (${writer.sizeBytes} bytes)`);
    } else {
      if (throttle.hasGivenUp)
        this.memoryWaitTimeouts = Math.min(2 * memoryWaitTimeouts, MAX_MEMORY_WAIT_ELECTION_TIMEOUTS);
      await writer.discard();
    }
    capture.close();
    this.current = this.throttle = this.startedAtMs = undefined;
    turns.wake();
  }
}
