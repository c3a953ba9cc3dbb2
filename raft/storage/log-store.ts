import type { Entry, Position, SnapshotMeta } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import { RaftLog } from '../core/log.js';
import type { Write } from '../core/ready.js';
import type { Disk, OrderedStore } from './disk.js';
import { DamageError } from './errors.js';
import { advanceMark, type Mark, readMark, saveMark } from './log-mark.js';
import { readAll, scanLog } from './log-scan.js';
import { isSublogName, type LogOptions, type PendingEntry, Sublogs, sublogNames } from './sublogs.js';

type LogWrite = Pick<Write, 'entries' | 'prevTerm' | 'commitIndex'>;

export interface RecoveredLog {
  readonly log: RaftLog;
  /** How many sublogs the log had, before it was moved to as many as are configured. */
  readonly foundSublogCount: number;
  /** Where the remains of an unfinished write or cut began, if any were dropped. */
  readonly tornIndex: number | undefined;
}

const START: Position = { index: 0, term: 0 };

/**
 * The Raft log in one ordered store or several (*sublogs*). A store may lose records in silence, and a write to several
 * is not atomic. So each record has a checksum, and a `Mark` beside the stores says how far the log is known to be
 * synced. Recovery drops what is incomplete after that point, and refuses a log that is incomplete before it.
 *
 * One write may be under way at a time.
 */
export class LogStore {
  private opened: Sublogs | undefined;
  private mark: Mark = { ...START, era: 0, sublogCount: 1 };
  private end = START;

  /** `store` is the open store of `LOG_NAME`. */
  constructor(
    private readonly disk: Disk,
    private readonly store: OrderedStore,
    private readonly options: LogOptions,
  ) {}

  /** Deletes every record, durably but not atomically. */
  async erase(): Promise<void> {
    await this.closeSublogs();
    await this.removeStoresExcept(undefined);
  }

  /** Makes an empty log of an erased one. */
  async create(): Promise<void> {
    const sublogCount = this.options.settings.aofPhysicalSublogCount;
    this.opened = await this.openSublogs(sublogCount, true);
    this.end = START;
    await this.setMark({ ...START, era: 0, sublogCount });
  }

  /**
   * Checks every entry after the snapshot, drops a torn end, finishes what a crash interrupted, and moves the log to
   * the configured number of sublogs.
   */
  async recover(snapshot: SnapshotMeta, maxCacheBytes: number): Promise<RecoveredLog> {
    const { settings } = this.options;
    const mark = await readMark(this.disk);
    this.mark = mark;
    this.opened ??= await this.openSublogs(mark.sublogCount, false);
    const log = new RaftLog(snapshot);
    let continuesSnapshot = true;
    let lastCommitIndex = 0;
    await scanLog(this.sublogs, snapshot.index, mark, settings, (entry, { prevTerm, commitIndex }) => {
      // If not, an install was interrupted.
      if (entry.index === snapshot.index + 1) continuesSnapshot = prevTerm === snapshot.term;
      if (!continuesSnapshot) return;
      lastCommitIndex = commitIndex;
      log.append(entry);
      log.durableIndex = entry.index;
      log.evict(0, maxCacheBytes);
    });
    const tornIndex = continuesSnapshot && this.sublogs.lastIndex > log.lastIndex ? log.lastIndex + 1 : undefined;
    log.commitThrough(Math.min(lastCommitIndex, log.lastIndex));
    // All that was found counts as durable from here on. The mark must cover it, and its rename also syncs the
    // directory, where a killed process may have left a vote or a snapshot that a power cut could still take back.
    await this.endAt({ index: log.lastIndex, term: log.lastTerm });
    await this.removeStoresExcept(mark.sublogCount);
    if (settings.aofPhysicalSublogCount !== mark.sublogCount) await this.resplit(snapshot.index + 1);
    return { log, foundSublogCount: mark.sublogCount, tornIndex };
  }

  /** Each write replaces whatever the log holds from its first entry on. */
  async append(writes: readonly LogWrite[], synced: boolean): Promise<void> {
    const kept: { entry: Entry; prevTerm: number; commitIndex: number }[] = [];
    for (const { entries, prevTerm: firstPrevTerm, commitIndex } of writes) {
      let prevTerm = firstPrevTerm;
      for (const entry of entries) {
        while (kept.length > 0 && kept[kept.length - 1]!.entry.index >= entry.index) kept.pop();
        kept.push({ entry, prevTerm, commitIndex });
        prevTerm = entry.term;
      }
    }
    const first = kept[0];
    if (!first) return;
    const from = first.entry.index;
    const cuts = from <= this.end.index;
    if (cuts) await this.prepareCut({ index: from - 1, term: first.prevTerm });
    const { index: syncedIndex, era } = this.mark;
    const pending = kept.map(({ entry, prevTerm, commitIndex }) => ({
      entry,
      prevTerm,
      commitIndex,
      syncedIndex,
      era,
    }));
    await this.sublogs.write(from, pending, synced || cuts);
    const { index, term } = kept[kept.length - 1]!.entry;
    this.end = { index, term };
    if (synced) this.markEnd();
  }

  /** Makes the batches that were appended without a sync durable. It must come before the next one with a sync. */
  async sync(): Promise<void> {
    await this.sublogs.sync();
    this.markEnd();
  }

  /** Drops every entry after the snapshot at `base`. Those before it no longer count, and go with `dropBelow`. */
  restartAt(base: Position): Promise<void> {
    return this.endAt(base);
  }

  async read(from: number, through: number): Promise<Entry[]> {
    const { sublogs } = this;
    const found = await sublogs.read(from, through);
    const entries: Entry[] = [];
    for (let index = from; index <= through; index++) {
      const candidate = found[index - from];
      const here = candidate?.index === index ? candidate : undefined;
      if (!here?.entry) throw new DamageError(sublogs.blame(here?.records), `lacks entry ${index}`);
      entries.push(here.entry);
    }
    return entries;
  }

  dropBelow(index: number): Promise<void> {
    return this.sublogs.dropBelow(index);
  }

  async close(): Promise<void> {
    await this.closeSublogs();
    await this.store.close();
  }

  private get sublogs(): Sublogs {
    invariant(this.opened !== undefined, 'a log is created or recovered before it is used');
    return this.opened;
  }

  private openSublogs(count: number, create: boolean): Promise<Sublogs> {
    return Sublogs.open(this.disk, this.store, this.options, count, create);
  }

  private async closeSublogs(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await opened?.close();
  }

  private async setMark(mark: Mark): Promise<void> {
    await saveMark(this.disk, mark);
    this.mark = mark;
  }

  private markEnd(): void {
    const { era, sublogCount } = this.mark;
    this.mark = { index: this.end.index, term: this.end.term, era, sublogCount };
    advanceMark(this.disk, this.mark);
  }

  /** One store cuts a tail in the batch that writes its replacement, so there the mark only has to step back. */
  private async prepareCut(end: Position): Promise<void> {
    await this.sublogs.sync();
    await (this.sublogs.count === 1 ? this.setMark({ ...this.mark, ...end }) : this.endAt(end));
  }

  /**
   * Cuts all that follows `end`, which must be durable. For several stores a new era does that in one step. The records
   * are then deleted for good before anything is written in their place, so no old part ever meets a new one.
   */
  private async endAt({ index, term }: Position): Promise<void> {
    const { era, sublogCount } = this.mark;
    await this.setMark({ index, term, era: sublogCount === 1 ? era : era + 1, sublogCount });
    await this.sublogs.write(index + 1, [], true);
    this.end = { index, term };
  }

  /** Copies the entries from `from` on to new stores. The log is the old ones until the mark names the new count. */
  private async resplit(from: number): Promise<void> {
    const { settings } = this.options;
    const sublogCount = settings.aofPhysicalSublogCount;
    const target = await this.openSublogs(sublogCount, true);
    try {
      for await (const stretch of readAll(this.sublogs, from, settings)) {
        const pending = stretch.map(({ index, entry, records }): PendingEntry => {
          if (!entry) throw new DamageError(this.sublogs.blame(records), `lacks entry ${index}`);
          return { ...records[0]!, era: this.mark.era, entry };
        });
        await target.write(Number.POSITIVE_INFINITY, pending, false);
      }
      await target.sync();
      await this.setMark({ ...this.mark, sublogCount });
    } catch (error) {
      await target.close();
      throw error;
    }
    await this.closeSublogs();
    this.opened = target;
    await this.removeStoresExcept(sublogCount);
  }

  private async removeStoresExcept(sublogCount: number | undefined): Promise<void> {
    const kept = sublogCount === undefined ? [] : sublogNames(sublogCount);
    for (const name of await this.disk.list()) {
      if (isSublogName(name) && !kept.includes(name)) await this.disk.remove(name);
    }
    if (sublogCount !== 1) await this.store.clear();
  }
}
