import { type Entry, entryBytes, type Position } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import type { RaftLog } from '../core/log.js';
import type { Storage } from '../storage/storage.js';
import type { Environment } from './environment.js';
import type { LogReads } from './log-reads.js';
import { ReadAhead } from './read-ahead.js';
import type { StateMachine } from './state-machine.js';

const NO_TERM = -1;
const APPLY_BYTES_PER_TURN = 512 * 1024;
/** Bytes say little of the work: that many of `DEL` take 40 ms in a large keyspace. */
const APPLY_MS_PER_TURN = 8;

/** Keeps the state machine at one position of the log, and rebuilds it when the log no longer has that position. */
export class Applier implements Position {
  /** On a leader, and on one that was deposed, this may be past the commit index. */
  index = 0;
  term = 0;
  /** From a start or a rebuild until the state has first caught up. */
  isRestoring = true;
  /** Counts the times that the state was thrown away. */
  generation = 0;

  private isLoading = false;
  private isReading = false;
  private isStopped = false;
  /** Entries from the disk, last first. */
  private fromDisk: Entry[] = [];
  private readAhead: ReadAhead | undefined;

  constructor(
    private readonly log: RaftLog,
    private readonly storage: Storage,
    private readonly reads: LogReads,
    private readonly machine: StateMachine,
    private readonly env: Environment,
  ) {}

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

  run(throughIndex: number): void {
    if (this.isLoading) return;
    if (this.log.termAt(this.index) !== this.term) {
      this.rebuild().catch(this.env.fail);
      return;
    }
    const { clock } = this.env;
    let endMs = 0;
    for (let budgetBytes = APPLY_BYTES_PER_TURN; this.index < throughIndex; ) {
      const nowMs = clock.monotonicMs();
      endMs ||= nowMs + APPLY_MS_PER_TURN;
      if (budgetBytes <= 0 || nowMs >= endMs) {
        this.env.reach('replay ran out of time');
        this.env.turns.wake();
        return;
      }
      const entry = this.fromDisk.pop() ?? this.log.cached(this.index + 1);
      if (!entry) {
        if (!this.isReading) this.read().catch(this.env.fail);
        return;
      }
      invariant(entry.index === this.index + 1, 'entries are applied in order');
      if (entry.kind === 'data') this.machine.apply(entry.data);
      this.index = entry.index;
      this.term = entry.term;
      budgetBytes -= entryBytes(entry);
    }
    this.isRestoring = false;
  }

  stop(): void {
    this.isStopped = true;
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

  private async rebuild(): Promise<void> {
    if (this.index > this.log.baseIndex && this.term !== NO_TERM) {
      this.env.reach('deposed leader rebuilt its data');
      this.env.logger.info(`entries through ${this.index} were applied but overwritten; rebuilding the data`);
    }
    this.isLoading = true;
    this.isRestoring = true;
    this.generation++;
    this.fromDisk = [];
    this.readAhead = undefined;
    const reader = await this.storage.openSnapshot();
    const sink = this.machine.restore();
    try {
      for (let chunk = await reader?.next(); chunk; chunk = await reader?.next()) {
        if (this.isStopped) return;
        sink.add(chunk);
      }
    } finally {
      await reader?.close();
    }
    sink.finish();
    this.index = reader?.meta.index ?? 0;
    this.term = reader?.meta.term ?? 0;
    this.isLoading = false;
    if (reader) this.env.reach('restart from a snapshot');
    if (reader) this.env.logger.info(`loaded the snapshot at index ${this.index}`);
    this.env.turns.wake();
  }
}
