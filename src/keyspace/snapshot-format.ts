import { MAX_DATABASES } from '../../shardgroups/databases.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { copyBytes } from '../protocol/bytes.js';
import { type Int64, toInt64 } from '../protocol/int64.js';
import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { emptyLargeValue } from './empty-large-value.js';
import { isFreezable, MAX_FROZEN_BYTES } from './frozen/large-values.js';
import { KeyRef, NO_DEADLINE } from './key-ref.js';
import { type LargeValue, PART_HEADER_BYTES, writeEndOfParts } from './large-value.js';
import { DEADLINE_HIGH, DEADLINE_LOW, HAS_DEADLINE, MAX_PACKED_BYTES, OUTGROWN, STRING } from './record.js';
import type { Store } from './store.js';
import { TOKEN_DATABASE, type Tokens } from './tokens.js';
import { VALUE_TYPES } from './value-types.js';

/*
 * A snapshot is a stream of items, cut into chunks at any byte. Integers are little-endian.
 *
 *   key item:   u8 tag, u32 key length, u32 value length, [i64 deadline], [u16 database], key, value
 *   part item:  u32 length, bytes
 *
 * A key item with IN_PARTS has no value of its own. Part items follow it, up to one of length 0.
 */
const TAG_TYPE = 0x0f;
const TAG_DEADLINE = 0x10;
const TAG_OUTGROWN = 0x20;
const TAG_IN_PARTS = 0x40;
/** It is in another database than 0. */
const TAG_DATABASE = 0x80;

const KEY_HEADER_BYTES = 9;
const DEADLINE_BYTES = 8;
const DATABASE_BYTES = 2;

/** What keys are loaded into. */
export interface Stores {
  readonly tokens: Tokens;
  storeOf(database: number): Store;
}

/** For a key that comes from another group or from a backup. A token's deadline was in another group's time. */
export function deadlineOnArrival({ tokens }: Stores, database: number, deadlineMs: Int64): Int64 {
  return database === TOKEN_DATABASE ? tokens.newDeadlineMs : deadlineMs;
}

/** What `writeKeyItem` writes at most, but for the few types that have a `savedForm`. */
export function maxKeyItemBytes(keyRef: KeyRef): number {
  return KEY_HEADER_BYTES + DEADLINE_BYTES + DATABASE_BYTES + keyRef.keyEnd - keyRef.keyStart + keyRef.packedLength;
}

/** For a large value, `writePart` must follow for each of its parts, and then `writeEndOfParts`. */
export function writeKeyItem(out: ByteWriter, keyRef: KeyRef): void {
  const { meta, isLarge, tag: type, valueStart, database } = keyRef;
  const hasDeadline = (meta & HAS_DEADLINE) !== 0;
  const savedForm = type === STRING || isLarge ? undefined : VALUE_TYPES.get(type)!.savedForm;
  const form = (meta & OUTGROWN ? TAG_OUTGROWN : 0) | (isLarge ? TAG_IN_PARTS : 0);
  out.byte(type | form | (hasDeadline ? TAG_DEADLINE : 0) | (database === 0 ? 0 : TAG_DATABASE));
  out.uint32(keyRef.keyEnd - keyRef.keyStart);
  const lengthOffset = out.length;
  out.uint32(isLarge ? 0 : keyRef.packedLength);
  if (hasDeadline) {
    out.uint32(keyRef.region.words[keyRef.at + DEADLINE_LOW]!);
    out.uint32(keyRef.region.words[keyRef.at + DEADLINE_HIGH]!);
  }
  if (database !== 0) {
    out.byte(database & 0xff);
    out.byte(database >>> 8);
  }
  // In a record the value follows the key, so one copy takes both.
  const end = isLarge || savedForm ? valueStart : keyRef.valueEnd;
  out.view(keyRef.region.view, valueStart - (keyRef.keyEnd - keyRef.keyStart), end);
  if (!savedForm) return;
  const valueOffset = out.length;
  savedForm.save(keyRef, out);
  out.buffer.writeUInt32LE(out.length - valueOffset, out.start + lengthOffset);
}

/** Writes a key whole, unless it has a large value without an image. Then it returns the parts that must follow. */
export function writeKey(out: ByteWriter, store: Store, keyRef: KeyRef): IterableIterator<Uint8Array> | undefined {
  const { images } = store.largeValues;
  writeKeyItem(out, keyRef);
  if (!keyRef.isLarge) return undefined;
  if (!images.has(keyRef.handle)) return keyRef.large!.save();
  images.read(keyRef.handle, out);
  writeEndOfParts(out);
  return undefined;
}

/** The length of the item at `start`, or of its header if even that is cut at `end`. */
export function measureItem(bytes: Buffer, start: number, end: number, isPart: boolean): number {
  if (isPart) {
    if (end - start < PART_HEADER_BYTES) return PART_HEADER_BYTES;
    return PART_HEADER_BYTES + checkedLength('a part', bytes.readUInt32LE(start), MAX_STRING_BYTES);
  }
  const tag = bytes[start]!;
  if (!VALUE_TYPES.has(tag & TAG_TYPE)) throw new Error(`unknown tag ${tag}`);
  if (end - start < KEY_HEADER_BYTES) return KEY_HEADER_BYTES;
  const keyLength = checkedLength('a key', bytes.readUInt32LE(start + 1), MAX_STRING_BYTES);
  const maxValueBytes = tag & TAG_IN_PARTS ? 0 : MAX_PACKED_BYTES;
  const valueLength = checkedLength('a packed value', bytes.readUInt32LE(start + 5), maxValueBytes);
  return keyStartOf(bytes, start) - start + keyLength + valueLength;
}

function keyStartOf(bytes: Buffer, start: number): number {
  const tag = bytes[start]!;
  return (
    start + KEY_HEADER_BYTES + (tag & TAG_DEADLINE ? DEADLINE_BYTES : 0) + (tag & TAG_DATABASE ? DATABASE_BYTES : 0)
  );
}

function databaseOf(bytes: Buffer, start: number): number {
  if (!(bytes[start]! & TAG_DATABASE)) return 0;
  const database = bytes.readUInt16LE(keyStartOf(bytes, start) - DATABASE_BYTES);
  const isToken =
    database === TOKEN_DATABASE && (bytes[start]! & (TAG_TYPE | TAG_DEADLINE)) === (STRING | TAG_DEADLINE);
  if (isToken) return database;
  if (database === 0 || database >= MAX_DATABASES) throw new Error(`a key is marked with database ${database}`);
  return database;
}

function deadlineOf(bytes: Buffer, start: number): Int64 {
  if (!(bytes[start]! & TAG_DEADLINE)) return NO_DEADLINE;
  const deadlineMs = toInt64(bytes.readBigInt64LE(start + KEY_HEADER_BYTES))!;
  if (deadlineMs <= 0) throw new Error(`a deadline is ${deadlineMs}`);
  return deadlineMs;
}

export interface KeyItem {
  readonly database: number;
  /** A view, not a copy. */
  readonly key: Buffer;
  readonly type: number;
  readonly deadlineMs: Int64;
  readonly isInParts: boolean;
}

/** The item must be whole. */
export function readKeyItem(bytes: Buffer, start: number): KeyItem {
  const tag = bytes[start]!;
  const keyStart = keyStartOf(bytes, start);
  const key = bytes.subarray(keyStart, keyStart + bytes.readUInt32LE(start + 1));
  const [database, deadlineMs] = [databaseOf(bytes, start), deadlineOf(bytes, start)];
  return { database, key, type: tag & TAG_TYPE, deadlineMs, isInParts: (tag & TAG_IN_PARTS) !== 0 };
}

interface UnfinishedValue extends Pick<KeyItem, 'database' | 'key' | 'type' | 'deadlineMs'> {
  readonly value: LargeValue;
  hasImage: boolean;
}

/** Reads a snapshot's chunks, in order, into their databases. A key appears only once its value is whole. */
export class SnapshotLoader {
  readonly #keyRef = new KeyRef();
  /** The start of an item that the last chunk cut. */
  readonly #carried = new ByteWriter();
  #unfinished: UnfinishedValue | undefined;
  /** Its parts so far, until they are too many for an image. */
  readonly #image = new ByteWriter();

  /**
   * With `replaces`, a key that exists is overwritten. Otherwise it shows that the snapshot is malformed. A token may
   * always exist, since a move that failed leaves its tokens behind. `isOwn` is for a snapshot of this same group.
   */
  constructor(
    private readonly isExpected: (slot: number) => boolean = () => true,
    private readonly options: { readonly replaces?: boolean; readonly isOwn?: boolean } = {},
  ) {}

  /** Returns where in the chunk the last whole key ends, or 0 if none does. */
  load(stores: Stores, chunk: Buffer): number {
    try {
      return this.#loadItems(stores, chunk);
    } catch (error) {
      throw malformed((error as Error).message);
    }
  }

  #loadItems(stores: Stores, chunk: Buffer): number {
    const carried = this.#carried;
    let wholeBytes = 0;
    let at = 0;
    while (carried.length > 0 && at < chunk.length) {
      const missingBytes = this.#itemBytes(carried.buffer, carried.start, carried.end) - carried.length;
      const end = Math.min(chunk.length, at + missingBytes);
      carried.bytes(chunk, at, end);
      at = end;
      if (this.#itemBytes(carried.buffer, carried.start, carried.end) === carried.length) {
        const item = carried.take();
        this.#loadItem(stores, item, 0, item.length);
        if (!this.#unfinished) wholeBytes = at;
      }
    }
    while (at < chunk.length) {
      const end = at + this.#itemBytes(chunk, at, chunk.length);
      if (end > chunk.length) carried.bytes(chunk, at, chunk.length);
      else this.#loadItem(stores, chunk, at, end);
      if (end <= chunk.length && !this.#unfinished) wholeBytes = end;
      at = end;
    }
    this.#keyRef.release();
    return wholeBytes;
  }

  finish(): void {
    if (this.#carried.length > 0 || this.#unfinished) throw malformed('it ends in the middle of a value');
  }

  #itemBytes(bytes: Buffer, start: number, end: number): number {
    return measureItem(bytes, start, end, this.#unfinished !== undefined);
  }

  #loadItem(stores: Stores, bytes: Buffer, start: number, end: number): void {
    const unfinished = this.#unfinished;
    if (!unfinished) {
      this.#loadKey(stores, bytes, start, end);
    } else if (end - start > PART_HEADER_BYTES) {
      unfinished.value.loadPart(bytes, start + PART_HEADER_BYTES, end);
      unfinished.hasImage &&= this.#image.length + end - start <= MAX_FROZEN_BYTES && isFreezable(unfinished.value);
      if (unfinished.hasImage) this.#image.bytes(bytes, start, end);
    } else {
      const deadlineMs = this.#deadlineIn(stores, unfinished.database, unfinished.deadlineMs);
      this.#putLarge(stores.storeOf(unfinished.database), unfinished, deadlineMs);
      this.#unfinished = undefined;
    }
  }

  /** The objects were built to check the parts, and are kept only for a value that is too large to be frozen. */
  #putLarge(store: Store, { key, type, value, hasImage }: UnfinishedValue, deadlineMs: Int64): void {
    const image = this.#image;
    value.finishLoad?.();
    const keyRef = this.#newKeyRef(store, key, 0, key.length);
    const packed = VALUE_TYPES.get(type)!.repack?.(value);
    if (packed) store.putBytes(keyRef, type | OUTGROWN, packed, deadlineMs);
    else if (hasImage && image.length > 0) store.putFrozen(keyRef, type, image, value, deadlineMs);
    else store.putLarge(keyRef, type, value, deadlineMs);
    store.receiptDeadlines.note(keyRef, value);
    image.end = image.start;
  }

  #loadKey(stores: Stores, bytes: Buffer, start: number, end: number): void {
    const store = stores.storeOf(databaseOf(bytes, start));
    const tag = bytes[start]!;
    const type = tag & TAG_TYPE;
    const keyStart = keyStartOf(bytes, start);
    const deadlineMs = deadlineOf(bytes, start);
    const keyEnd = keyStart + bytes.readUInt32LE(start + 1);
    if (tag & TAG_IN_PARTS) {
      const key = Buffer.from(bytes.subarray(keyStart, keyEnd));
      const { database, hasher } = store;
      this.#unfinished = { database, key, type, deadlineMs, value: emptyLargeValue(type, hasher), hasImage: true };
      return;
    }
    const { checkPacked, savedForm } = VALUE_TYPES.get(type)!;
    checkPacked?.(bytes, keyEnd, end);
    const packed = savedForm?.load(bytes, keyEnd, end);
    const keyRef = this.#newKeyRef(store, bytes, keyStart, keyEnd);
    const flags = type | (tag & TAG_OUTGROWN ? OUTGROWN : 0);
    if (packed) {
      store.putBytes(keyRef, flags, packed, deadlineMs);
      return;
    }
    store.putPacked(keyRef, flags, end - keyEnd, 0, this.#deadlineIn(stores, store.database, deadlineMs));
    copyBytes(bytes, keyEnd, end, keyRef.region.bytes, keyRef.valueStart);
    store.noteFieldDeadlines(keyRef);
  }

  #deadlineIn(stores: Stores, database: number, savedMs: Int64): Int64 {
    return this.options.isOwn ? savedMs : deadlineOnArrival(stores, database, savedMs);
  }

  #newKeyRef(store: Store, key: Buffer, start: number, end: number): KeyRef {
    store.find(this.#keyRef, key, start, end);
    if (!this.isExpected(this.#keyRef.slot)) throw new Error(`it has a key of slot ${this.#keyRef.slot}`);
    if (this.#keyRef.exists && !this.options.replaces && store.database !== TOKEN_DATABASE)
      throw new Error(`a key of slot ${this.#keyRef.slot} appears twice`);
    return this.#keyRef;
  }
}

function checkedLength(what: string, length: number, maxLength: number): number {
  if (length > maxLength) throw new Error(`${what} has ${length} bytes, and at most ${maxLength} are allowed`);
  return length;
}

function malformed(cause: string): Error {
  return new Error(`malformed keyspace snapshot: ${cause}`);
}
