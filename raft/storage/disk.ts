/** A data directory, real or simulated. Names are relative to it. */
export interface Disk {
  /** For messages. */
  readonly location: string;
  /** How large a journal is here. A write that is cut short harms no block but its own. */
  readonly journalShape: { readonly blockBytes: number; readonly blockCount: number };
  list(): Promise<string[]>;
  /** Replaces a file of that name. Nothing of it is durable before `sync`, nor its name before a `rename`. */
  create(name: string): Promise<WritableFile>;
  /** The content stays readable when the name is removed or replaced. */
  open(name: string): Promise<ReadableFile>;
  /** For a file that is synced and has its final size. */
  openBlocks(name: string, bufferBytes: number): Promise<BlockFile>;
  /** Atomic, and durable on return. */
  rename(from: string, to: string): Promise<void>;
  /** Durable on return. It also removes a closed store, though not atomically. */
  remove(name: string): Promise<void>;
  /** Overwrites the start of a file within one sector, at once and without a sync. */
  overwrite(name: string, bytes: Uint8Array): void;
  /** Throws `LockedError` if another process has it open, and `DamageError` if it is missing or unreadable. */
  openStore(name: string, createIfMissing: boolean, share?: StoreShare): Promise<OrderedStore>;
  close(): void;
}

/** What a store may take. By default it is alone, and has one task. */
export interface StoreShare {
  /** It is one of so many, which share one budget of memory. */
  readonly setSize: number;
  /** How many of its files may be checked at once while it opens. */
  readonly taskCount: number;
}

export interface WritableFile {
  append(bytes: Uint8Array): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface ReadableFile {
  readonly sizeBytes: number;
  /** Returns fewer bytes only at the end of the file. */
  read(offset: number, length: number): Promise<Buffer>;
  close(): Promise<void>;
}

/** A file whose blocks are overwritten in place. A write is durable on return, and a crash may leave any parts of it. */
export interface BlockFile {
  /** A write takes the first `length` bytes of this, which must stay as they are until it has ended. */
  readonly buffer: Buffer;
  write(offset: number, length: number): Promise<void>;
  /** Blocks the thread. */
  writeInline(offset: number, length: number): void;
  close(): Promise<void>;
}

export interface StoredRecord {
  readonly key: number;
  readonly value: Buffer;
}

/** A `value` of undefined deletes the key. */
export interface StoreChange {
  readonly key: number;
  readonly value: Buffer | undefined;
}

/** Records in the order of their integer keys. After a crash it may silently lack any of them, as LevelDB may. */
export interface OrderedStore {
  /** Atomic. A later change of a key wins. */
  write(changes: readonly StoreChange[], sync: boolean): Promise<void>;
  /** Makes every finished write durable, also one that a later synced write has overtaken. */
  sync(): Promise<void>;
  /** The first few records within `[from, through]`, at least one if there is any. */
  read(from: number, through: number): Promise<StoredRecord[]>;
  last(): Promise<StoredRecord | undefined>;
  /** About the size of the records within `[from, through]` that were there at the open, without reading them. */
  bytesWithin(from: number, through: number): Promise<number>;
  /** Deletes every record, durably but not atomically, and frees their space. */
  clear(): Promise<void>;
  /** Neither atomic nor synced. */
  dropBelow(key: number): Promise<void>;
  close(): Promise<void>;
}
