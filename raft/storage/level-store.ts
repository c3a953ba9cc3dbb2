import { rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { Level } from 'level';
import { MAX_COUNTER } from '../codec/codec.js';
import type { OrderedStore, StoreChange, StoredRecord, StoreShare } from './disk.js';
import { DamageError, LockedError } from './errors.js';
import { MAX_READ_AHEAD_BYTES } from './read-window.js';
import { findDamagedTables, TABLE_PAGE_BYTES } from './table-check.js';
import { WriteAheadWatch } from './write-ahead-watch.js';

const HIDDEN_SUFFIX = '.damaged';
const KEY_BYTES = 6;
const MAX_READ_RECORDS = 1000;
const MAX_READ_BYTES = 1024 * 1024;
const MAX_WRITE_BUFFER_BYTES = 8 * 1024 * 1024;
/** For all the stores of a set. Each may hold a second buffer while it writes the first to a table. */
const SET_WRITE_BUFFER_BYTES = 32 * 1024 * 1024;
/** For all the stores of a set, though LevelDB gives each at least 74. */
const SET_OPEN_FILES = 1000;

/** With the encodings spelled out, `level` passes these on without a copy. */
const SYNCED = { sync: true, keyEncoding: 'buffer', valueEncoding: 'buffer' };
const UNSYNCED = { ...SYNCED, sync: false };

/** `level` is `classic-level` on Node, but its types show only what browsers have too. */
type Database = Level<Buffer, Buffer> & {
  compactRange(start: Buffer, end: Buffer): Promise<void>;
  approximateSize(start: Buffer, end: Buffer): Promise<number>;
};

function encodeKey(key: number): Buffer {
  const bytes = Buffer.allocUnsafe(KEY_BYTES);
  bytes.writeUIntBE(key, 0, KEY_BYTES);
  return bytes;
}

function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

/** Turns what LevelDB says of corrupt or missing files into a `DamageError`. A short table is an invalid argument. */
function named(error: unknown, name: string): unknown {
  if (!(error instanceof Error)) return error;
  const damaged =
    codeOf(error) === 'LEVEL_CORRUPTION' || /does not exist|No such file|\.ldb: Invalid argument/.test(error.message);
  return damaged ? new DamageError(name, `cannot be read: ${error.message}`) : error;
}

/** The table that a live process is writing would look damaged. This open takes the lock, and then always fails. */
async function refuseIfLocked(directory: string, location: string): Promise<void> {
  const attempt = new Level(location, { createIfMissing: false, errorIfExists: true });
  const failure: unknown = await attempt.open().catch((error: Error) => error.cause);
  await attempt.close();
  if (codeOf(failure) === 'LEVEL_LOCKED') throw new LockedError(directory);
}

/**
 * An `OrderedStore` in LevelDB, with what LevelDB leaves out: its tables are checked before it reads them, the name of
 * each new write-ahead file is synced, and the space of dropped records is given back.
 */
export class LevelStore implements OrderedStore {
  private bytesSinceReclaim = 0;
  private droppedBelow = 0;

  private constructor(
    private readonly db: Database,
    private readonly name: string,
    private readonly writeAhead: WriteAheadWatch,
    private readonly writeBufferBytes: number,
  ) {}

  static async open(
    directory: string,
    name: string,
    createIfMissing: boolean,
    { setSize, taskCount }: StoreShare = { setSize: 1, taskCount: 1 },
  ): Promise<LevelStore> {
    const writeBufferBytes = Math.min(MAX_WRITE_BUFFER_BYTES, Math.floor(SET_WRITE_BUFFER_BYTES / setSize));
    const location = join(directory, name);
    const maxTasks = Math.ceil(MAX_READ_AHEAD_BYTES / TABLE_PAGE_BYTES / setSize);
    await refuseIfLocked(directory, location);
    // LevelDB must not read a damaged table. It misses one that it needs, and not one that a power cut left unfinished.
    const damagedTables = await findDamagedTables(location, Math.min(taskCount, maxTasks));
    for (const path of damagedTables) await rename(path, path + HIDDEN_SUFFIX);
    const db = new Level<Buffer, Buffer>(location, {
      createIfMissing,
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      // Entries are written once, seldom read and soon deleted, so neither compression nor a cache pays.
      compression: false,
      cacheSize: 0,
      writeBufferSize: writeBufferBytes,
      maxFileSize: MAX_WRITE_BUFFER_BYTES,
      maxOpenFiles: Math.floor(SET_OPEN_FILES / setSize),
      blockSize: 64 * 1024,
    });
    const writeAhead = new WriteAheadWatch(location);
    try {
      await db.open();
      await writeAhead.syncNewName();
    } catch (error) {
      await db.close();
      const cause = error instanceof Error && error.cause ? error.cause : error;
      for (const path of damagedTables) await rename(path + HIDDEN_SUFFIX, path);
      if (codeOf(cause) === 'LEVEL_LOCKED') throw new LockedError(directory);
      if (damagedTables[0]) throw new DamageError(`${name}/${basename(damagedTables[0])}`, 'has a wrong checksum');
      throw named(cause, name);
    }
    for (const path of damagedTables) await rm(path + HIDDEN_SUFFIX);
    return new LevelStore(db as Database, name, writeAhead, writeBufferBytes);
  }

  async write(changes: readonly StoreChange[], sync: boolean): Promise<void> {
    for (const { value } of changes) this.bytesSinceReclaim += value?.length ?? 0;
    try {
      await (sync ? this.send(changes, SYNCED) : this.writeAhead.duringUnsynced(this.send(changes, UNSYNCED)));
    } catch (error) {
      // Damage that a compaction meets in the background fails the next write.
      throw named(error, this.name);
    }
    if (sync && !this.writeAhead.tookLastWrite()) await this.writeAhead.syncNewName();
  }

  sync(): Promise<void> {
    return this.writeAhead.syncAll();
  }

  read(from: number, through: number): Promise<StoredRecord[]> {
    return this.firstRecords({ gte: encodeKey(from), lte: encodeKey(through) }, MAX_READ_RECORDS);
  }

  async last(): Promise<StoredRecord | undefined> {
    return (await this.firstRecords({ reverse: true }, 1))[0];
  }

  bytesWithin(from: number, through: number): Promise<number> {
    return this.db.approximateSize(encodeKey(from), encodeKey(Math.min(through + 1, MAX_COUNTER)));
  }

  async clear(): Promise<void> {
    this.droppedBelow = 0;
    const hasRecords = (await this.last()) !== undefined;
    if (hasRecords) await this.writeAhead.duringUnsynced(this.db.clear());
    // Also without records: an earlier `dropBelow` may have deleted the last of them without a sync.
    await this.sync();
    if (hasRecords) await this.db.compactRange(encodeKey(0), encodeKey(MAX_COUNTER));
  }

  async dropBelow(key: number): Promise<void> {
    if (key <= this.droppedBelow) return;
    const range = { gte: encodeKey(this.droppedBelow), lt: encodeKey(key) };
    await this.writeAhead.duringUnsynced(this.db.clear(range)).catch((error: unknown) => {
      throw named(error, this.name);
    });
    this.droppedBelow = key;
    // A delete only adds a marker. Keys here only rise, so LevelDB would seldom revisit the old files by itself.
    if (this.bytesSinceReclaim < this.writeBufferBytes) return;
    this.bytesSinceReclaim = 0;
    await this.db.compactRange(encodeKey(0), encodeKey(key - 1));
  }

  close(): Promise<void> {
    return this.db.close();
  }

  /** Not as a chained batch, whose copy of the values stays in memory until the next full garbage collection. */
  private send(changes: readonly StoreChange[], options: typeof SYNCED): Promise<void> {
    const [first] = changes;
    if (changes.length === 1 && first?.value) return this.db.put(encodeKey(first.key), first.value, options);
    const operations = changes.map(({ key, value }) =>
      value ? { type: 'put' as const, key: encodeKey(key), value } : { type: 'del' as const, key: encodeKey(key) },
    );
    return this.db.batch(operations, options);
  }

  private async firstRecords(
    range: { gte?: Buffer; lte?: Buffer; reverse?: boolean },
    limit: number,
  ): Promise<StoredRecord[]> {
    const iterator = this.db.iterator({ ...range, limit, highWaterMarkBytes: MAX_READ_BYTES });
    try {
      return (await iterator.nextv(limit)).map(([key, value]) => {
        if (key.length !== KEY_BYTES) throw new DamageError(this.name, 'has a key that is no index');
        return { key: key.readUIntBE(0, KEY_BYTES), value };
      });
    } catch (error) {
      throw named(error, this.name);
    } finally {
      await iterator.close();
    }
  }
}
