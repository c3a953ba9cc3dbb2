import { type Entry, entryBytes, type SnapshotMeta } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import type { Write } from '../core/ready.js';
import { type Directory, SNAPSHOT_NAME, type SnapshotSummary } from './directory.js';
import { DiskPace } from './disk-pace.js';
import { LargeEntries } from './large-entries.js';
import { UNFINISHED_SUFFIX } from './small-file.js';
import { SnapshotReader, SnapshotWriter } from './snapshot-file.js';

/** By Redis's names: a write to the log with its sync, one without, and a sync by itself. */
export type DiskEvent = 'aof-fsync-always' | 'aof-write' | 'aof-fsync';

interface StorageEvents {
  /** This step, which began at `startMs`, has just ended. */
  onTimed?(event: DiskEvent, startMs: number): void;
  /** Entries of this size are about to be copied in one piece. They may have waited long for earlier writes. */
  onWriting?(bytes: number): void;
  /** Every write through `writeId` is on disk. */
  onDurable(writeId: number): void;
  /** All that `onDurable` has reported would outlast a power cut. */
  onSynced(): void;
  /** The state on disk is unknown from here on. Nothing more is written. */
  onFailure(error: unknown): void;
}

/** A running member's disk. Whatever depends on order goes through one queue, with one step under way at a time. */
export class Storage {
  readonly largeEntries = new LargeEntries();
  /** The synced writes and the syncs of the log. */
  readonly syncs = { count: 0, totalMs: 0, maxMs: 0 };
  private queue: Promise<unknown> = Promise.resolve();
  /** Writes that will share the batch at the end of the queue. */
  private gathering: Write[] | undefined;
  private dropping: Promise<void> = Promise.resolve();
  private snapshotFiles = 0;
  private hasUnsynced = false;
  /** Those that have not ended. One that fails counts for ever. */
  private queuedSteps = 0;
  private readonly pace = new DiskPace();

  constructor(
    private readonly directory: Directory,
    /** The snapshot that is on disk. Its index is 0 if there is none. */
    public snapshot: SnapshotSummary,
    private readonly settings: { readonly logFsync: boolean },
    private readonly clock: { monotonicMs(): number },
    private readonly events: StorageEvents,
  ) {}

  /**
   * Makes the write durable before it returns, if that is likely to be quick, and reports it to no one. Returns false if
   * the write is left for `save`.
   */
  saveInline(write: Write): boolean {
    if (this.queuedSteps > 0 || write.vote || write.snapshot || !this.settings.logFsync || this.hasUnsynced)
      return false;
    const startMs = this.clock.monotonicMs();
    if (!this.pace.allowsInline(startMs)) return false;
    try {
      if (!this.directory.logStore.appendInline(write)) return false;
    } catch (error) {
      this.failWith(error);
      return false;
    }
    this.afterJournaled(startMs);
    this.events.onTimed?.('aof-fsync-always', startMs);
    return true;
  }

  /** `received` is the finished file of `write.snapshot`. */
  save(write: Write, received?: SnapshotWriter): void {
    invariant(write.snapshot === received?.meta, 'an install comes with its file');
    if (this.gathering && !received) {
      this.gathering.push(write);
      return;
    }
    const writes = [write];
    void this.enqueue(() => this.writeBatch(writes, received));
    this.gathering = writes;
  }

  /** Syncs the batches that were saved without `logFsync`. */
  sync(): Promise<void> {
    return this.enqueue(async () => {
      await this.syncEarlierBatches();
      this.events.onSynced();
    });
  }

  read(from: number, through: number): Promise<Entry[]> {
    return this.directory.logStore.read(from, through);
  }

  createSnapshot(meta: SnapshotMeta): Promise<SnapshotWriter> {
    const name = `${SNAPSHOT_NAME}.${++this.snapshotFiles}${UNFINISHED_SUFFIX}`;
    return SnapshotWriter.create(this.directory.disk, name, meta);
  }

  /** Puts a finished snapshot in place, unless a newer one got there first. Its index must be committed. */
  adoptSnapshot(finished: SnapshotWriter): Promise<void> {
    return this.enqueue(async () => {
      if (finished.meta.index <= this.snapshot.index) return finished.discard();
      // With the log's mark at or past the snapshot, the loss of that file cannot pass for a torn log.
      await this.syncEarlierBatches();
      await this.rename(finished);
    });
  }

  /** The snapshot as of all that was saved before. A file that cannot be opened is the caller's to judge. */
  async openSnapshot(): Promise<SnapshotReader | undefined> {
    const { opening } = await this.enqueue(async () => {
      const opening = this.snapshot.index > 0 ? SnapshotReader.open(this.directory.disk, SNAPSHOT_NAME) : undefined;
      await opening?.catch(() => {});
      return { opening };
    });
    return opening;
  }

  /** Frees the entries before `index`, beside other writes. Recovery does not look at them. */
  dropBelow(index: number): Promise<void> {
    invariant(index <= this.snapshot.index, 'only entries that a snapshot on disk covers are dropped');
    this.dropping = this.dropping.then(async () => {
      await this.directory.logStore.dropBelow(index);
      this.largeEntries.dropBelow(index);
    });
    this.dropping.catch(this.events.onFailure);
    return this.dropping;
  }

  /** Resolves when no write is under way. */
  async settle(): Promise<void> {
    await this.queue;
    await this.dropping;
    await this.directory.logStore.settle();
  }

  /** After a failure the queue stays rejected, so no later step runs. */
  private enqueue<T>(step: () => Promise<T>): Promise<T> {
    this.gathering = undefined;
    this.queuedSteps++;
    const done = this.queue.then(step);
    done.then(
      () => this.queuedSteps--,
      (error: unknown) => {
        this.gathering = undefined;
        this.events.onFailure(error);
      },
    );
    this.queue = done;
    return done;
  }

  private async writeBatch(writes: readonly Write[], received: SnapshotWriter | undefined): Promise<void> {
    if (this.gathering === writes) this.gathering = undefined;
    const vote = writes.findLast((write) => write.vote)?.vote;
    if (vote) await this.directory.saveVote(vote);
    if (received) {
      // A crash between these two leaves a log that does not continue the snapshot, and recovery drops it.
      await this.rename(received);
      await this.directory.logStore.restartAt(received.meta);
      void this.dropBelow(received.meta.index);
    }
    const { logFsync } = this.settings;
    if (logFsync && this.hasUnsynced) await this.syncEarlierBatches();
    this.noteWriting(writes);
    const startMs = this.clock.monotonicMs();
    if (await this.directory.logStore.append(writes, logFsync)) this.afterJournaled(startMs);
    else if (logFsync && writes.some(({ entries }) => entries.length > 0)) this.noteSync(startMs);
    this.events.onTimed?.(logFsync ? 'aof-fsync-always' : 'aof-write', startMs);
    this.hasUnsynced = !logFsync;
    this.events.onDurable(writes[writes.length - 1]!.id);
    if (logFsync) this.events.onSynced();
  }

  private afterJournaled(startMs: number): void {
    const { logStore } = this.directory;
    this.pace.noteWrite(startMs, this.noteSync(startMs));
    if (logStore.needsDrain) logStore.drain().catch(this.failWith);
  }

  /** Returns the time of its end. */
  private noteSync(startMs: number): number {
    const { syncs } = this;
    const endMs = this.clock.monotonicMs();
    syncs.count++;
    syncs.totalMs += endMs - startMs;
    syncs.maxMs = Math.max(syncs.maxMs, endMs - startMs);
    return endMs;
  }

  /** For a failure outside the queue. */
  private readonly failWith = (error: unknown): void => {
    void this.enqueue(() => Promise.reject(error));
  };

  private noteWriting(writes: readonly Write[]): void {
    let bytes = 0;
    for (const { entries } of writes) {
      for (const entry of entries) {
        bytes += entryBytes(entry);
        this.largeEntries.add(entry.index, entryBytes(entry));
      }
    }
    this.events.onWriting?.(bytes);
  }

  private async syncEarlierBatches(): Promise<void> {
    if (!this.hasUnsynced) return;
    const startMs = this.clock.monotonicMs();
    await this.directory.logStore.sync();
    this.noteSync(startMs);
    this.events.onTimed?.('aof-fsync', startMs);
    this.hasUnsynced = false;
  }

  private async rename({ name, meta, sizeBytes }: SnapshotWriter): Promise<void> {
    await this.directory.disk.rename(name, SNAPSHOT_NAME);
    this.snapshot = { index: meta.index, sizeBytes };
  }
}
