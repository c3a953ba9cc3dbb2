import { addInt64, type Int64 } from '../../protocol/int64.js';
import { compareIds, MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import { type ConsumerGroup, UNKNOWN_COUNT } from './consumer-group.js';
import { incremented, type Stream } from './stream.js';

/**
 * Tells how many entries a stream had been given by the time of an id, by the rules of Redis 7.0. A stream keeps no
 * count for each entry, so once `XDEL` has left a gap the answer may be unknown. It is stale once the entries change.
 */
export class ReadCounter {
  readonly #firstId: StreamId;
  readonly #hasGaps: boolean;

  constructor(private readonly stream: Stream) {
    const { entries, maxDeletedId } = stream;
    this.#firstId = entries.firstId;
    this.#hasGaps =
      entries.length > 0 && compareIds(maxDeletedId, MIN_ID) > 0 && compareIds(maxDeletedId, this.#firstId) >= 0;
  }

  /** From the id alone. */
  estimate(id: StreamId): Int64 {
    const { entriesAdded, entries, lastId } = this.stream;
    const order = compareIds(id, lastId);
    if (entriesAdded === 0 || order === 0 || (order < 0 && entries.length === 0)) return entriesAdded;
    const fromFirst = compareIds(id, this.#firstId);
    if (order > 0 || this.#hasGaps || fromFirst > 0) return UNKNOWN_COUNT;
    return addInt64(entriesAdded, Number(fromFirst === 0) - entries.length)!;
  }

  /** The count of a group that goes on to read the entry with this id. */
  afterReading(entriesRead: Int64, id: StreamId): Int64 {
    return this.#holdsFrom(entriesRead, id) ? incremented(entriesRead) : this.estimate(id);
  }

  /** How many entries the group has yet to read, if that is known. */
  lagOf({ entriesRead, lastId }: ConsumerGroup): Int64 | undefined {
    const { entriesAdded } = this.stream;
    if (entriesAdded === 0) return 0;
    const read = this.#holdsFrom(entriesRead, lastId) ? entriesRead : this.estimate(lastId);
    return read === UNKNOWN_COUNT ? undefined : addInt64(entriesAdded, -read);
  }

  #holdsFrom(entriesRead: Int64, id: StreamId): boolean {
    return entriesRead !== UNKNOWN_COUNT && !(this.#hasGaps && compareIds(id, this.stream.maxDeletedId) <= 0);
  }
}
