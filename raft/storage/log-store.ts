import type { Entry, Position, SnapshotMeta } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import { RaftLog } from '../core/log.js';
import type { Write } from '../core/ready.js';
import { Backlog } from './backlog.js';
import type { Disk, OrderedStore } from './disk.js';
import { DamageError } from './errors.js';
import { JOURNAL_NAME, Journal, readJournal } from './journal.js';
import type { Frame } from './journal-frame.js';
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
const FIRST_MARK: Mark = { ...START, era: 0, sublogCount: 1, generation: 0, storedIndex: 0 };

/** What is left of the writes once each has replaced the entries from its first one on. */
function joinWrites(writes: readonly LogWrite[]): Frame | undefined {
  const entries: Entry[] = [];
  let prevTerm = 0;
  let commitIndex = 0;
  for (const write of writes) {
    const first = write.entries[0];
    if (!first) continue;
    while (entries.length > 0 && entries[entries.length - 1]!.index >= first.index) entries.pop();
    if (entries.length === 0) prevTerm = write.prevTerm;
    for (const entry of write.entries) entries.push(entry);
    commitIndex = write.commitIndex;
  }
  return entries.length > 0 ? { entries, prevTerm, commitIndex } : undefined;
}

/**
 * The Raft log in one ordered store or several (*sublogs*). A store may lose records in silence, and a write to several
 * is not atomic. So each record has a checksum, and a `Mark` beside the stores says how far the log is known to be
 * synced. Recovery drops what is incomplete after that point, and refuses a log that is incomplete before it.
 *
 * A small batch is durable once it is in the `Journal`, and reaches the stores later, with many others. The journal only
 * ever adds to the end of the log. Before anything is cut it is drained, and a new generation in the mark voids its frames.
 *
 * One write may be under way at a time.
 */
export class LogStore {
  private opened: Sublogs | undefined;
  /** Undefined while the log has no journal. */
  private backlog: Backlog | undefined;
  private mayHaveJournal = false;
  private mark = FIRST_MARK;
  private end = START;

  /** `store` is the open store of `LOG_NAME`. */
  constructor(
    private readonly disk: Disk,
    private readonly store: OrderedStore,
    private readonly options: LogOptions,
  ) {}

  /** Deletes every record, durably but not atomically. */
  async erase(): Promise<void> {
    this.mayHaveJournal = false;
    await this.closeJournal();
    await this.closeSublogs();
    await this.removeStoresExcept(undefined);
  }

  /** Makes an empty log of an erased one. */
  async create(): Promise<void> {
    const sublogCount = this.options.settings.aofPhysicalSublogCount;
    this.opened = await this.openSublogs(sublogCount, true);
    this.end = START;
    await this.setMark({ ...FIRST_MARK, sublogCount });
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
    if (mark.generation > 0 || (await this.disk.list()).includes(JOURNAL_NAME))
      await this.replayJournal(Math.max(snapshot.index, mark.storedIndex));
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
    if (mark.generation > 0) this.backlog ??= new Backlog(await Journal.open(this.disk));
    return { log, foundSublogCount: mark.sublogCount, tornIndex };
  }

  /** From the next synced batch on, the log has a journal. Only `erase` undoes that. */
  allowJournal(): void {
    this.mayHaveJournal = true;
  }

  /** Each write replaces whatever the log holds from its first entry on. Resolves to whether the journal took them. */
  async append(writes: readonly LogWrite[], synced: boolean): Promise<boolean> {
    const frame = joinWrites(writes);
    if (!frame) return false;
    const from = frame.entries[0]!.index;
    if (synced && this.mayHaveJournal && !this.backlog) await this.startJournal();
    const cuts = from <= this.end.index;
    const backlog = synced && !cuts ? this.backlog : undefined;
    const isJournaled = backlog?.journal.hasRoomFor(frame) === true;
    if (backlog) {
      backlog.add(this.pendingOf(frame));
      await (isJournaled ? backlog.journal.write(frame, this.mark.generation) : this.drain());
    } else {
      if (this.backlog) await this.drain();
      if (cuts) await this.prepareCut({ index: from - 1, term: frame.prevTerm });
      await this.sublogs.write(from, this.pendingOf(frame), synced || cuts);
    }
    this.endWith(frame, synced);
    return isJournaled;
  }

  /** Does a synced `append` without leaving the thread, if the journal can take the write. Returns whether it could. */
  appendInline(write: LogWrite): boolean {
    const { backlog } = this;
    if (write.entries[0]?.index !== this.end.index + 1 || !backlog?.journal.hasRoomFor(write)) return false;
    backlog.add(this.pendingOf(write));
    backlog.journal.writeInline(write, this.mark.generation);
    this.endWith(write, true);
    return true;
  }

  /** Whether `drain` should start now, so that the journal never fills up. */
  get needsDrain(): boolean {
    return this.backlog?.needsDrain === true;
  }

  /** Resolves when the stores have synced all that was appended to the journal before. It may run beside a write. */
  async drain(): Promise<void> {
    await this.backlog?.drain(this.sublogs);
  }

  /** For a clean stop, after which the journal holds nothing that is needed. */
  async settle(): Promise<void> {
    await this.drain();
    if (this.mark.storedIndex < this.mark.index) this.markAt(this.mark);
  }

  /** Makes the batches that were appended without a sync durable. It must come before the next one with a sync. */
  async sync(): Promise<void> {
    await this.sublogs.sync();
    this.markAt(this.end);
  }

  /** Drops every entry after the snapshot at `base`. Those before it no longer count, and go with `dropBelow`. */
  async restartAt(base: Position): Promise<void> {
    await this.drain();
    await this.endAt(base);
  }

  async read(from: number, through: number): Promise<Entry[]> {
    const { sublogs } = this;
    const latest = this.backlog?.between(from, through) ?? [];
    const storedThrough = (latest[0]?.index ?? through + 1) - 1;
    const found = await sublogs.read(from, storedThrough);
    const entries: Entry[] = [];
    for (let index = from; index <= storedThrough; index++) {
      const candidate = found[index - from];
      const here = candidate?.index === index ? candidate : undefined;
      if (!here?.entry) throw new DamageError(sublogs.blame(here?.records), `lacks entry ${index}`);
      entries.push(here.entry);
    }
    if (latest.length > 0 && storedThrough + latest.length < through)
      throw new DamageError(sublogs.blame(), `lacks entry ${through}`);
    return entries.concat(latest);
  }

  async dropBelow(index: number): Promise<void> {
    // An entry that reached the stores later would stay there for good.
    await this.drain();
    await this.sublogs.dropBelow(index);
  }

  async close(): Promise<void> {
    await this.closeJournal();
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

  private async closeJournal(): Promise<void> {
    const { backlog } = this;
    this.backlog = undefined;
    await backlog?.close();
  }

  /** The file counts only once the mark has a generation, so a crash in between leaves a log without a journal. */
  private async startJournal(): Promise<void> {
    await Journal.create(this.disk);
    await this.setMark(this.mark, 1);
    this.backlog = new Backlog(await Journal.open(this.disk));
  }

  /** Copies the journal's entries after `storedIndex` to the stores, which may have some or all of their parts already. */
  private async replayJournal(storedIndex: number): Promise<void> {
    const pending = (await readJournal(this.disk, this.mark.generation))
      // A frame is written only once all before it is synced, even if a power cut has set the mark back since.
      .flatMap((frame) => this.pendingOf(frame, frame.entries[0]!.index - 1))
      .filter(({ entry }) => entry.index > storedIndex);
    await this.sublogs.write(Number.POSITIVE_INFINITY, pending, true);
  }

  private pendingOf({ entries, prevTerm, commitIndex }: Frame, syncedIndex = this.mark.index): PendingEntry[] {
    const { era } = this.mark;
    return entries.map((entry, i) => ({
      entry,
      prevTerm: i > 0 ? entries[i - 1]!.term : prevTerm,
      commitIndex,
      syncedIndex,
      era,
    }));
  }

  private endWith({ entries }: Frame, synced: boolean): void {
    const { index, term } = entries[entries.length - 1]!;
    this.end = { index, term };
    if (synced) this.markAt(this.end);
  }

  /** It voids the journal's frames, so the stores must have them all. */
  private async setMark(wanted: Mark, generation = wanted.generation > 0 ? wanted.generation + 1 : 0): Promise<void> {
    invariant(this.backlog?.firstIndex === undefined, 'the journal is drained before its frames are voided');
    const mark = { ...wanted, generation, storedIndex: wanted.index };
    await saveMark(this.disk, mark);
    this.mark = mark;
  }

  private markAt({ index, term }: Position): void {
    const { era, sublogCount, generation } = this.mark;
    const storedIndex = (this.backlog?.firstIndex ?? index + 1) - 1;
    this.mark = { index, term, era, sublogCount, generation, storedIndex };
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
    await this.setMark({ ...this.mark, index, term, era: sublogCount === 1 ? era : era + 1 });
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
