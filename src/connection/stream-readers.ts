/*
 * The readers that wait for one stream, kept so that a write costs in proportion to those that it serves.
 *
 * Readers that wait for the same thing stand in one lane: the consumers of a group share one, those of them that also
 * claim share another, and each `XREAD` has its own.
 *
 * Lanes are sorted by the id after which they want an entry, so new entries concern only the first few. A group's
 * id is the one that was last seen here. It may have risen since, which costs one look. It can fall, or the group can
 * vanish, only by an edit of that group or by a write that is no known edit, and those have its lane looked at.
 */
import type { Stream } from '../keyspace/streams/stream.js';
import { compareIds, MIN_ID, type StreamId } from '../protocol/stream-id.js';
import { PriorityQueue, type Queued } from './priority-queue.js';

interface Reader<T> {
  readonly client: T;
  readonly arrival: number;
  readonly lane: Lane<T>;
  previous: Reader<T> | undefined;
  next: Reader<T> | undefined;
}

class Lane<T> implements Queued {
  queueIndex = 0;
  first: Reader<T> | undefined = undefined;
  last: Reader<T> | undefined = undefined;
  /** While it is a candidate: the reader whose turn it is, and that reader's arrival when the lane was queued. */
  cursor: Reader<T> | undefined = undefined;
  arrival = 0;

  constructor(
    public afterId: StreamId,
    readonly groupName: string | undefined,
    readonly claims: boolean,
  ) {}

  /** Whether its next reader would get an answer: an entry, or the news that its group is gone. */
  isDue(stream: Stream | undefined): boolean {
    if (this.groupName !== undefined) {
      const group = stream?.groups.get(this.groupName);
      this.afterId = group?.lastId ?? MIN_ID;
      if (!group || (this.claims && group.releasedCount > 0)) return true;
    }
    return stream?.firstAfter(this.afterId) !== undefined;
  }
}

const byId = <T>(a: Lane<T>, b: Lane<T>): boolean => compareIds(a.afterId, b.afterId) < 0;
const byArrival = <T>(a: Lane<T>, b: Lane<T>): boolean => a.arrival < b.arrival;

export class StreamReaders<T> {
  private readonly readers = new Map<T, Reader<T>>();
  private readonly groups = new Map<string, Lane<T>>();
  private readonly claimingGroups = new Map<string, Lane<T>>();
  /** Each lane is in one of these. */
  private readonly resting = new PriorityQueue<Lane<T>>(byId);
  private readonly candidates = new PriorityQueue<Lane<T>>(byArrival);
  /** Writes since the last `serve` that `noteEdit` has not accounted for. Nothing is known of those before the first. */
  private unknownWrites = 1;
  private lastArrival = 0;

  get size(): number {
    return this.readers.size;
  }

  /** With a group, `afterId` does not count. */
  add(client: T, afterId: StreamId, groupName: string | undefined, claims = false): void {
    const groups = claims ? this.claimingGroups : this.groups;
    let lane = groupName === undefined ? undefined : groups.get(groupName);
    if (!lane) {
      lane = new Lane<T>(groupName === undefined ? afterId : MIN_ID, groupName, claims);
      if (groupName !== undefined) groups.set(groupName, lane);
      this.resting.add(lane);
    }
    const reader = { client, arrival: ++this.lastArrival, lane, previous: lane.last, next: undefined };
    if (lane.last) lane.last.next = reader;
    else lane.first = reader;
    lane.last = reader;
    this.readers.set(client, reader);
  }

  remove(client: T): void {
    const { lane, previous, next } = this.readers.get(client)!;
    this.readers.delete(client);
    if (previous) previous.next = next;
    else lane.first = next;
    if (next) next.previous = previous;
    else lane.last = previous;
    if (lane.cursor?.client === client) lane.cursor = next;
    if (lane.first) return;
    this.resting.remove(lane);
    this.candidates.remove(lane);
    if (lane.groupName !== undefined) (lane.claims ? this.claimingGroups : this.groups).delete(lane.groupName);
  }

  noteWrite(): void {
    this.unknownWrites++;
  }

  /** The write that was just noted changed nothing but the stream's entries, or nothing but this group. */
  noteEdit(groupName: string | undefined): void {
    this.unknownWrites--;
    if (groupName === undefined) return;
    for (const lane of [this.groups.get(groupName), this.claimingGroups.get(groupName)]) if (lane) this.nominate(lane);
  }

  /** Calls `run` for each reader that has an answer by its turn, in the order of arrival. `run` may remove readers. */
  serve(streamNow: () => Stream | undefined, run: (client: T) => void): void {
    const { resting, candidates } = this;
    const stream = streamNow();
    if (this.unknownWrites > 0)
      for (const lane of [...this.groups.values(), ...this.claimingGroups.values()]) this.nominate(lane);
    this.unknownWrites = 0;
    for (let lane = resting.first; lane && stream?.firstAfter(lane.afterId); lane = resting.first) this.nominate(lane);
    for (let lane = candidates.first; lane; lane = candidates.first) {
      const reader = lane.cursor;
      if (reader && reader.arrival !== lane.arrival) {
        candidates.remove(lane);
        lane.arrival = reader.arrival;
        candidates.add(lane);
      } else if (reader && lane.isDue(streamNow())) {
        lane.cursor = reader.next;
        run(reader.client);
      } else {
        candidates.remove(lane);
        resting.add(lane);
      }
    }
  }

  private nominate(lane: Lane<T>): void {
    if (this.candidates.has(lane)) return;
    this.resting.remove(lane);
    lane.cursor = lane.first;
    lane.arrival = lane.first!.arrival;
    this.candidates.add(lane);
  }
}
