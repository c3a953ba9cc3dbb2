import { MalformedError } from '../codec/codec.js';
import type { Entry } from '../core/entry.js';
import type { Disk, OrderedStore, StoreChange, StoredRecord } from './disk.js';
import { joinEntry, missingSublog, type Splitter, splitEntry } from './entry-parts.js';
import { DamageError } from './errors.js';
import { decodeRecord, type LogRecord, type RecordContext } from './log-record.js';
import type { LogSettings } from './read-window.js';

/** The store that holds a log of one sublog. It is open whatever the count, because its lock guards the directory. */
export const LOG_NAME = 'log';

/** No two counts share a store, so a log can be copied to a new count beside the old. */
export function sublogNames(count: number): string[] {
  return count === 1 ? [LOG_NAME] : Array.from({ length: count }, (_, sublog) => `sublog-${sublog}-of-${count}`);
}

export function isSublogName(name: string): boolean {
  return /^sublog-\d+-of-\d+$/.test(name);
}

export interface LogOptions {
  readonly settings: LogSettings;
  readonly splitter: Splitter;
}

export interface PendingEntry extends RecordContext {
  readonly entry: Entry;
}

/** What the sublogs hold at one index. */
export interface Found {
  readonly index: number;
  readonly records: readonly LogRecord[];
  /** Undefined unless all its parts are there. */
  readonly entry: Entry | undefined;
}

interface Sublog {
  readonly number: number;
  readonly name: string;
  readonly store: OrderedStore;
  /** It has no record past this, and is neither read nor cut there. */
  lastIndex: number;
  hasUnsynced: boolean;
}

function asDamage(error: unknown, name: string, index: number): unknown {
  return error instanceof MalformedError ? new DamageError(name, `has a bad entry ${index}: ${error.message}`) : error;
}

function checked({ number, name }: Sublog, { key, value }: StoredRecord): LogRecord {
  try {
    const record = decodeRecord(value);
    if (record.index !== key) throw new MalformedError(`it says that it is entry ${record.index}`);
    if (record.sublog !== number) throw new MalformedError(`it says that it is of sublog ${record.sublog}`);
    return record;
  } catch (error) {
    throw asDamage(error, name, key);
  }
}

/** The stores that a log is split over, worked on in parallel. A change is atomic within each, and not across them. */
export class Sublogs {
  private constructor(
    private readonly sublogs: readonly Sublog[],
    private readonly splitter: Splitter,
  ) {}

  /** `logStore` is the open store of `LOG_NAME`, which stays the caller's to close. */
  static async open(
    disk: Disk,
    logStore: OrderedStore,
    { settings, splitter }: LogOptions,
    count: number,
    create: boolean,
  ): Promise<Sublogs> {
    const present = await disk.list();
    const missing = !create && sublogNames(count).find((name) => !present.includes(name));
    if (missing) throw new DamageError(missing, 'is missing');
    const share = { setSize: count, taskCount: settings.aofReplayTaskCount };
    const sublogs: Sublog[] = [];
    const opened = new Sublogs(sublogs, splitter);
    const outcomes = await Promise.allSettled(
      sublogNames(count).map(async (name, number) => {
        const store = count === 1 ? logStore : await disk.openStore(name, create, share);
        const sublog = { number, name, store, lastIndex: 0, hasUnsynced: false };
        sublogs[number] = sublog;
        sublog.lastIndex = (await store.last())?.key ?? 0;
      }),
    );
    const failure = outcomes.find((outcome) => outcome.status === 'rejected');
    if (!failure) return opened;
    await opened.close();
    throw failure.reason;
  }

  get count(): number {
    return this.sublogs.length;
  }

  /** No sublog has a record past this. */
  get lastIndex(): number {
    return this.sublogs.reduce((last, { lastIndex }) => Math.max(last, lastIndex), 0);
  }

  /** The store to blame for an entry of which only `records` were found. */
  blame(records: readonly LogRecord[] = []): string {
    if (this.count === 1) return LOG_NAME;
    const sublog = records.length === 0 ? undefined : (missingSublog(records) ?? records[0]!.sublog);
    return `sublog-${sublog ?? '*'}-of-${this.count}`;
  }

  /** First deletes every record from `cutFrom` on. A sublog with nothing to delete or to add is left alone. */
  async write(cutFrom: number, entries: readonly PendingEntry[], synced: boolean): Promise<void> {
    const batches = this.sublogs.map((sublog) => {
      const changes: StoreChange[] = [];
      for (; sublog.lastIndex >= cutFrom; sublog.lastIndex--) changes.push({ key: sublog.lastIndex, value: undefined });
      return changes;
    });
    const { lastIndex } = this;
    for (const pending of entries) {
      const key = pending.entry.index;
      // An entry that is stored again keeps no part from the first time, which another version may have split otherwise.
      if (key <= lastIndex) for (const changes of batches) changes.push({ key, value: undefined });
      for (const { sublog, value } of splitEntry(pending.entry, pending, this.count, this.splitter)) {
        batches[sublog]!.push({ key, value });
        this.sublogs[sublog]!.lastIndex = Math.max(this.sublogs[sublog]!.lastIndex, key);
      }
    }
    const writes: Promise<void>[] = [];
    for (const sublog of this.sublogs) {
      const changes = batches[sublog.number]!;
      if (changes.length === 0) continue;
      sublog.hasUnsynced ||= !synced;
      writes.push(sublog.store.write(changes, synced));
    }
    await (writes.length === 1 ? writes[0] : Promise.all(writes));
  }

  async sync(): Promise<void> {
    const unsynced = this.sublogs.filter(({ hasUnsynced }) => hasUnsynced);
    await Promise.all(unsynced.map(({ store }) => store.sync()));
    for (const sublog of unsynced) sublog.hasUnsynced = false;
  }

  /** Every index within `[from, through]` that has a record, in order. Each record is checked. */
  async read(from: number, through: number): Promise<Found[]> {
    const byIndex = new Map<number, LogRecord[]>();
    for (const records of await Promise.all(this.sublogs.map((sublog) => this.readOne(sublog, from, through)))) {
      for (const record of records) {
        const others = byIndex.get(record.index);
        if (others) others.push(record);
        else byIndex.set(record.index, [record]);
      }
    }
    return Array.from(byIndex, ([index, records]) => this.join(index, records)).sort((a, b) => a.index - b.index);
  }

  /** About how large `read` would be, for records that were there when the stores were opened. */
  async bytesWithin(from: number, through: number): Promise<number> {
    const holders = this.sublogs.filter(({ lastIndex }) => lastIndex >= from);
    const sizes = await Promise.all(holders.map(({ store }) => store.bytesWithin(from, through)));
    return sizes.reduce((sum, size) => sum + size, 0);
  }

  /** One at a time: each takes a thread from the writes while it waits for LevelDB's single compaction thread. */
  async dropBelow(index: number): Promise<void> {
    for (const { store } of this.sublogs) await store.dropBelow(index);
  }

  async close(): Promise<void> {
    if (this.sublogs[0]?.name !== LOG_NAME) await Promise.all(this.sublogs.map(({ store }) => store.close()));
  }

  private async readOne(sublog: Sublog, from: number, through: number): Promise<LogRecord[]> {
    const records: LogRecord[] = [];
    for (let next = from; next <= Math.min(through, sublog.lastIndex); ) {
      const page = await sublog.store.read(next, through);
      if (page.length === 0) break;
      for (const stored of page) records.push(checked(sublog, stored));
      next = page[page.length - 1]!.key + 1;
    }
    return records;
  }

  private join(index: number, records: readonly LogRecord[]): Found {
    try {
      return { index, records, entry: missingSublog(records) === undefined ? joinEntry(records) : undefined };
    } catch (error) {
      throw asDamage(error, this.blame(), index);
    }
  }
}
