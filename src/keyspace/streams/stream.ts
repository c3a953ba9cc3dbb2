import type { Argv } from '../../protocol/argv.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import { addInt64, type Int64 } from '../../protocol/int64.js';
import { compareIds, idAfter, MAX_ID, MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import type { LargeValue } from '../large-value.js';
import type { ConsumerGroup } from './consumer-group.js';
import type { EntryCursor } from './entry-cursor.js';
import { EntryLog, type PageLimits } from './entry-log.js';
import type { Producers } from './producers.js';
import { compareNames, SharedMap } from './shared-map.js';
import { StreamLoader, streamParts, writeShortImage } from './stream-parts.js';

const OVERHEAD_BYTES = 860;
/** About what a pending entry takes. */
const GROUP_BYTES_PER_MEMBER = 64;

/** Counters stop at 2^63 - 1, which only a value that a client has set comes near. */
export function incremented(counter: Int64): Int64 {
  return addInt64(counter, 1) ?? counter;
}

/**
 * A stream with its consumer groups. It is never packed, and may be empty. Its parts are trees that copies share until
 * one of them writes, so a snapshot or an undo log takes a copy in O(1).
 */
export class Stream implements LargeValue {
  /** New ids come after this one, which no live entry does. */
  lastId = MIN_ID;
  /** The highest id that `XDEL` has deleted. */
  maxDeletedId = MIN_ID;
  entriesAdded: Int64 = 0;
  /** Undefined until the stream has had an idempotent producer, or has been given limits for them. */
  producers: Producers | undefined = undefined;
  #loader: StreamLoader | undefined;

  constructor(
    readonly entries = new EntryLog(),
    readonly groups = new SharedMap<string, ConsumerGroup>(compareNames),
  ) {}

  get usedBytes(): number {
    return OVERHEAD_BYTES + this.entries.pages.usedBytes + this.groups.usedBytes + (this.producers?.usedBytes ?? 0);
  }

  get heapBytes(): number {
    return OVERHEAD_BYTES + this.entries.pages.heapBytes + this.groups.heapBytes + (this.producers?.heapBytes ?? 0);
  }

  get memberCount(): number {
    const otherBytes = this.groups.usedBytes + (this.producers?.usedBytes ?? 0);
    return Math.max(
      this.entries.length,
      Math.ceil(otherBytes / GROUP_BYTES_PER_MEMBER),
      this.producers?.receiptCount ?? 0,
    );
  }

  /** Adds the fields and values in the arguments from `from` on. The id must come after `lastId`. */
  add(id: StreamId, argv: Argv, from: number, limits: PageLimits): void {
    this.entries.append(id, argv, from, limits);
    this.lastId = id;
    this.entriesAdded = incremented(this.entriesAdded);
  }

  /** False if there is no such entry. */
  delete(id: StreamId): boolean {
    const entry = this.entries.find(id);
    if (!entry) return false;
    this.entries.delete(entry);
    if (compareIds(id, this.maxDeletedId) > 0) this.maxDeletedId = id;
    return true;
  }

  /** Whether some group has yet to read the id, or to acknowledge it. */
  isAwaited(id: StreamId): boolean {
    for (const { lastId } of this.groups.values()) if (compareIds(lastId, id) < 0) return true;
    return this.isPending(id);
  }

  /** In any group. */
  isPending(id: StreamId): boolean {
    for (const { pending } of this.groups.values()) if (pending.get(id)) return true;
    return false;
  }

  /** Takes the ids off the pending list of every group. */
  acknowledgeEverywhere(ids: readonly StreamId[]): void {
    for (const { name, pending } of [...this.groups.values()]) {
      if (!ids.some((id) => pending.get(id))) continue;
      this.groups.edit(name, (group) => {
        for (const id of ids) group.acknowledge(id);
      });
    }
  }

  /** A cursor that has reached the first entry after this id, if there is one. */
  firstAfter(id: StreamId): EntryCursor | undefined {
    if (compareIds(id, this.lastId) >= 0) return undefined;
    const cursor = this.entries.range(idAfter(id)!, MAX_ID);
    return cursor.next() ? cursor : undefined;
  }

  /** In O(1). */
  copy(): Stream {
    const copy = new Stream(this.entries.copy(), this.groups.copy());
    copy.lastId = this.lastId;
    copy.maxDeletedId = this.maxDeletedId;
    copy.entriesAdded = this.entriesAdded;
    copy.producers = this.producers?.copy();
    return copy;
  }

  save(): IterableIterator<Uint8Array> {
    return streamParts(this.copy());
  }

  writeImage(out: ByteWriter): boolean {
    return writeShortImage(this, out);
  }

  loadPart(bytes: Buffer, start: number, end: number): void {
    this.#loader ??= new StreamLoader(this);
    this.#loader.load(bytes, start, end);
  }

  finishLoad(): void {
    (this.#loader ?? new StreamLoader(this)).finish();
    this.#loader = undefined;
  }
}
