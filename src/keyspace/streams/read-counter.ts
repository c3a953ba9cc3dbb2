import { addInt64, type Int64 } from '../../protocol/int64.js';
import { compareIds, MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import { type ConsumerGroup, UNKNOWN_COUNT } from './consumer-group.js';
import { incremented, type Stream } from './stream.js';

type Progress = Pick<ConsumerGroup, 'entriesRead' | 'lastId'>;

/**
 * Tells how many entries a stream had been given by the time of an id, by the rules of Redis 8.8. A stream keeps no
 * count for each entry, so once `XDEL` has left a gap the answer may be unknown. It is stale once the entries change.
 */
export class ReadCounter {
  readonly #firstId: StreamId;

  constructor(private readonly stream: Stream) {
    this.#firstId = stream.entries.firstId;
  }

  /** From the id alone. */
  estimate(id: StreamId): Int64 {
    const { entriesAdded, entries, lastId, maxDeletedId } = this.stream;
    const order = compareIds(id, lastId);
    if (entriesAdded === 0 || (order <= 0 && entries.length === 0)) return entriesAdded;
    if (compareIds(id, MIN_ID) > 0 && compareIds(id, maxDeletedId) < 0) return UNKNOWN_COUNT;
    if (order === 0) return entriesAdded;
    const fromFirst = compareIds(id, this.#firstId);
    if (order > 0 || fromFirst > 0 || this.#hasGapFrom(this.#firstId)) return UNKNOWN_COUNT;
    return addInt64(entriesAdded, Number(fromFirst === 0) - entries.length)!;
  }

  /** The count of a group that goes on to read the entry with this id. Trimming may have taken those in between. */
  afterReading(progress: Progress, id: StreamId): Int64 {
    const { entriesRead, lastId } = progress;
    const followsOn = this.#holds(progress) && compareIds(lastId, this.#firstId) >= 0;
    return followsOn && entriesRead < this.stream.entriesAdded ? incremented(entriesRead) : this.estimate(id);
  }

  /** How many entries the group has yet to read, if that is known. */
  lagOf(progress: Progress): Int64 | undefined {
    const { entriesAdded, entries } = this.stream;
    const firstId = this.#firstId;
    if (entries.length === 0) return 0;
    if (compareIds(progress.lastId, firstId) < 0 && !this.#hasGapFrom(firstId)) return entries.length;
    const read = this.#holds(progress) ? progress.entriesRead : this.estimate(progress.lastId);
    return read === UNKNOWN_COUNT ? undefined : addInt64(entriesAdded, -read);
  }

  /** The first release let a count exceed the entries that were added. Such a one tells nothing. */
  #holds({ entriesRead, lastId }: Progress): boolean {
    return entriesRead !== UNKNOWN_COUNT && entriesRead <= this.stream.entriesAdded && !this.#hasGapFrom(lastId);
  }

  #hasGapFrom(id: StreamId): boolean {
    const { maxDeletedId } = this.stream;
    return compareIds(maxDeletedId, MIN_ID) > 0 && compareIds(id, maxDeletedId) <= 0;
  }
}
