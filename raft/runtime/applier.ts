import { type Entry, entryBytes, type Position } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import type { RaftLog } from '../core/log.js';
import type { Storage } from '../storage/storage.js';
import type { Environment } from './environment.js';
import type { LogReads } from './log-reads.js';
import { ReadAhead } from './read-ahead.js';
import { LONG_SLICE_MS, type ReplayPacer } from './replay-pacer.js';
import type { ApplyLimit, StateMachine } from './state-machine.js';

const NO_TERM = -1;
const APPLY_BYTES_PER_TURN = 512 * 1024;
/** Bytes say little of the work: that many of `DEL` take 40 ms in a large keyspace. */
const APPLY_MS_PER_TURN = 8;

/**
 * Keeps the state machine at one position of the log. It replays entries in slices that are short enough for heartbeats
 * to go out between them. When the log does not have that position (at a start, after a snapshot from the leader, or
 * when a deposed leader's entries are overwritten), it throws the state away, loads the snapshot and replays from
 * there.
 */
export class Applier implements Position, ApplyLimit {
  /** On a leader, and on one that was deposed, this may be past the commit index. */
  index = 0;
  term = 0;
  /** From a start or a rebuild until the state has first caught up. */
  isRestoring = true;
  /** Counts the times that the state was thrown away. */
  generation = 0;
  /** The state holds a part of the entry after `index`, and must be neither shown nor captured. */
  isMidEntry = false;
  /** How often replay has stopped for the turn with entries left. */
  throttledTurns = 0;

  /** Replay goes in rounds, each to the end of what was committed at its start. A long one shows that it lags. */
  private round = { endIndex: 0, spentMs: 0 };
  private isLagging = false;
  private sliceStartMs = 0;
  private isLoading = false;
  private isReading = false;
  private isStopped = false;
  /** Entries from the disk, and one that was put back, last first. */
  private fromDisk: Entry[] = [];
  private readAhead: ReadAhead | undefined;

  constructor(
    private readonly log: RaftLog,
    private readonly storage: Storage,
    private readonly reads: LogReads,
    private readonly machine: StateMachine,
    private readonly pacer: ReplayPacer,
    private readonly env: Environment,
  ) {}

  /** Whether it would take long for the state to catch up with the log. */
  get isBehind(): boolean {
    return this.isRestoring || this.isLagging;
  }

  /** Whether the state is loaded, and exactly at this position. */
  get isWhole(): boolean {
    return !this.isRestoring && !this.isMidEntry;
  }

  /** For the state machine. Only a long entry is interrupted, since a follower's readers wait for its end. */
  isReached(): boolean {
    return this.env.clock.monotonicMs() - this.sliceStartMs >= LONG_SLICE_MS;
  }

  /** The leader has changed the state itself, and `position` is the entry that says how. */
  skipTo(position: Position): void {
    invariant(position.index === this.index + 1 && !this.isRestoring, 'a leader works at the end of its log');
    this.index = position.index;
    this.term = position.term;
  }

  /** The state has changes that no entry holds. Its position becomes one that no log has, and it is built again. */
  discard(): void {
    this.term = NO_TERM;
    this.rebuild().catch(this.env.fail);
  }

  /** Applies one slice at most. While `isHeld`, it applies only entries that change no data. */
  run(throughIndex: number, isHeld: () => boolean): void {
    if (this.isLoading) return;
    if (this.log.termAt(this.index) !== this.term) {
      this.rebuild().catch(this.env.fail);
      return;
    }
    if (this.index < throughIndex) this.runSlice(throughIndex, isHeld);
    if (this.index >= throughIndex) this.isRestoring = this.isLagging = false;
  }

  stop(): void {
    this.isStopped = true;
  }

  private runSlice(throughIndex: number, isHeld: () => boolean): void {
    const { clock, turns } = this.env;
    const startMs = clock.monotonicMs();
    let nowMs = startMs;
    let hasBegun = false;
    this.sliceStartMs = startMs;
    if (this.index >= this.round.endIndex) this.round = { endIndex: throughIndex, spentMs: 0 };
    for (let budgetBytes = APPLY_BYTES_PER_TURN; this.index < throughIndex; ) {
      if (budgetBytes <= 0 || nowMs - startMs >= APPLY_MS_PER_TURN) {
        this.env.noteRarePath('replay ran out of time');
        this.throttledTurns++;
        turns.wake();
        break;
      }
      const entry = this.fromDisk.pop() ?? this.log.cached(this.index + 1);
      if (!entry) {
        if (!this.isReading) this.read().catch(this.env.fail);
        break;
      }
      invariant(entry.index === this.index + 1, 'entries are applied in order');
      if (entry.kind === 'data') {
        // Readers and snapshots get a turn between two entries that are both interrupted.
        if (this.isMidEntry) budgetBytes = 0;
        const mayApply: boolean = !isHeld() && (hasBegun || this.pacer.allows(nowMs, this.isBehind));
        hasBegun ||= mayApply;
        const isApplied = mayApply && this.apply(entry.data);
        nowMs = clock.monotonicMs();
        if (!isApplied) {
          this.fromDisk.push(entry);
          break;
        }
      }
      this.index = entry.index;
      this.term = entry.term;
      budgetBytes -= entryBytes(entry);
    }
    if (hasBegun) this.endSlice(startMs, nowMs);
  }

  /** Returns whether the entry is done. */
  private apply(data: Uint8Array): boolean {
    this.isMidEntry = !this.machine.apply(data, this);
    if (!this.isMidEntry) return true;
    this.env.noteRarePath('replay stopped within an entry');
    this.env.turns.wake();
    return false;
  }

  private endSlice(startMs: number, endMs: number): void {
    const { round } = this;
    this.pacer.onSlice(startMs, endMs);
    round.spentMs += endMs - startMs;
    const isLong = round.spentMs > this.env.settings.electionTimeoutMs;
    if (isLong || this.index >= round.endIndex) this.isLagging = isLong;
  }

  private async read(): Promise<void> {
    const { log, generation } = this;
    const from = this.index + 1;
    this.readAhead ??= new ReadAhead(log, this.reads, this.env.settings, () => log.commitIndex);
    const isWanted = (): boolean => generation === this.generation && from > log.baseIndex && !this.isStopped;
    this.isReading = true;
    try {
      const entries = await this.readAhead.read(from, Number.POSITIVE_INFINITY);
      if (isWanted()) this.fromDisk = entries.reverse();
    } catch (error) {
      // Entries that a snapshot replaced meanwhile may be gone by right.
      if (isWanted()) throw error;
    }
    this.isReading = false;
    this.env.turns.wake();
  }

  private mayLoad(): boolean {
    return this.pacer.allows(this.env.clock.monotonicMs(), true);
  }

  private async rebuild(): Promise<void> {
    if (this.index > this.log.baseIndex && this.term !== NO_TERM) {
      this.env.noteRarePath('deposed leader rebuilt its data');
      this.env.logger.info(`entries through ${this.index} were applied but overwritten; rebuilding the data`);
    }
    this.isLoading = true;
    this.isRestoring = true;
    this.isMidEntry = false;
    this.generation++;
    this.fromDisk = [];
    this.readAhead = undefined;
    const { clock } = this.env;
    const reader = await this.storage.openSnapshot();
    const sink = this.machine.restore();
    try {
      for (let chunk = await reader?.next(); chunk; chunk = await reader?.next()) {
        if (!this.mayLoad()) await this.env.turns.waitFor(() => this.mayLoad(), Number.POSITIVE_INFINITY);
        if (this.isStopped) return;
        const startMs = clock.monotonicMs();
        sink.add(chunk);
        this.pacer.onSlice(startMs, clock.monotonicMs());
      }
    } finally {
      await reader?.close();
    }
    sink.finish();
    this.index = reader?.meta.index ?? 0;
    this.term = reader?.meta.term ?? 0;
    this.isLoading = false;
    if (reader) this.env.noteRarePath('restart from a snapshot');
    if (reader) this.env.logger.info(`loaded the snapshot at index ${this.index}`);
    this.env.turns.wake();
  }
}
