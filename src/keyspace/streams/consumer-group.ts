import type { Int64 } from '../../protocol/int64.js';
import { MIN_ID, type StreamId } from '../../protocol/stream-id.js';
import { IdTable, type Row } from './id-table.js';
import { compareNames, type Editable, SharedMap } from './shared-map.js';

/** In the place of a group's count of entries read. */
export const UNKNOWN_COUNT = -1;

/** In the place of the time at which a consumer last got an entry. */
export const NEVER_ACTIVE = -1;

const GROUP_OVERHEAD_BYTES = 1600;
const CONSUMER_OVERHEAD_BYTES = 512;

// The values of a pending entry. One that was released has no consumer, and its place in the queue for a time.
const DELIVERED_MS = 0;
const DELIVERY_COUNT = 1;
const CONSUMER_NUMBER = 2;

const NO_CONSUMER = 0;
const LAST_RELEASED_RANK = -1;

/** Whether `XNACK` has given it back. */
export function isReleased(pending: Row): boolean {
  return pending.value(CONSUMER_NUMBER) === NO_CONSUMER;
}

/** 0 if it is released. */
export function deliveredMsOf(pending: Row): number {
  return isReleased(pending) ? 0 : Number(pending.value(DELIVERED_MS));
}

function rankOf(pending: Row): number {
  return Number(pending.value(DELIVERED_MS)) - (isReleased(pending) ? Number.MAX_SAFE_INTEGER : 0);
}

export function deliveryCountOf(pending: Row): Int64 {
  return pending.value(DELIVERY_COUNT);
}

export class Consumer implements Editable<Consumer> {
  owner: symbol | undefined = undefined;

  /** `number` stands for it in the group's pending list, and is local to a node. */
  constructor(
    readonly name: string,
    readonly number: number,
    public seenMs: number,
    public activeMs: number,
    readonly pendingIds = new IdTable(0),
  ) {}

  get usedBytes(): number {
    return CONSUMER_OVERHEAD_BYTES + this.name.length + this.pendingIds.usedBytes;
  }

  get heapBytes(): number {
    return CONSUMER_OVERHEAD_BYTES + this.name.length + this.pendingIds.heapBytes;
  }

  copy(): Consumer {
    return new Consumer(this.name, this.number, this.seenMs, this.activeMs, this.pendingIds.copy());
  }
}

const compareNumbers = (a: number, b: number): number => a - b;

/** Each pending entry is in the group's list, and unless it is released in that of exactly one consumer. Names are latin1. */
export class ConsumerGroup implements Editable<ConsumerGroup> {
  owner: symbol | undefined = undefined;
  releasedCount = 0;
  /** The place in the queue of the entry that was released last. It is local to a node. */
  #lastPlace = 0;

  constructor(
    readonly name: string,
    public lastId: StreamId,
    public entriesRead: Int64,
    readonly pending = new IdTable(3),
    readonly consumers = new SharedMap<string, Consumer>(compareNames),
    private readonly namesByNumber = new SharedMap<number, { name: string; usedBytes: 0; heapBytes: 0 }>(
      compareNumbers,
    ),
    private nextNumber = NO_CONSUMER + 1,
  ) {}

  get usedBytes(): number {
    return GROUP_OVERHEAD_BYTES + this.name.length + this.pending.usedBytes + this.consumers.usedBytes;
  }

  get heapBytes(): number {
    return GROUP_OVERHEAD_BYTES + this.name.length + this.pending.heapBytes + this.consumers.heapBytes;
  }

  /** In O(1). */
  copy(): ConsumerGroup {
    const { name, lastId, entriesRead, pending, consumers, namesByNumber, nextNumber } = this;
    const copy = new ConsumerGroup(
      name,
      lastId,
      entriesRead,
      pending.copy(),
      consumers.copy(),
      namesByNumber.copy(),
      nextNumber,
    );
    copy.releasedCount = this.releasedCount;
    copy.#lastPlace = this.#lastPlace;
    return copy;
  }

  /** The released entries in the order of their release, and then those delivered up to this time, oldest first. */
  longestIdle(deliveredUpToMs: number): Generator<Row> {
    return this.pending.ranked(rankOf, deliveredUpToMs);
  }

  released(): Iterable<Row> {
    return this.releasedCount > 0 ? this.longestIdle(LAST_RELEASED_RANK) : [];
  }

  /** Empty if it is released. */
  consumerNameOf(pending: Row): string {
    if (isReleased(pending)) return '';
    return this.namesByNumber.get(Number(pending.value(CONSUMER_NUMBER)))!.name;
  }

  /** Notes when a consumer was seen, and when it last got an entry. True if that created it. */
  see(name: string, seenMs: number, activeMs = seenMs): boolean {
    if (this.consumers.get(name)) {
      this.consumers.edit(name, (consumer) => {
        consumer.seenMs = seenMs;
        consumer.activeMs = activeMs;
      });
      return false;
    }
    this.namesByNumber.add(this.nextNumber, { name, usedBytes: 0, heapBytes: 0 });
    this.consumers.adopt(name, new Consumer(name, this.nextNumber++, seenMs, activeMs));
    return true;
  }

  deleteConsumer({ name, number, pendingIds }: Consumer): void {
    for (let row = pendingIds.seek(MIN_ID); row; row = row.next()) this.pending.delete(row.id);
    this.consumers.delete(name);
    this.namesByNumber.delete(number);
  }

  /** Makes an entry pending for a consumer that exists, whoever had it before. */
  assign(id: StreamId, name: string, deliveredMs: number, deliveryCount: Int64): void {
    const before = this.pending.get(id);
    if (before && (isReleased(before) || this.consumerNameOf(before) !== name)) this.#takeFromConsumer(id, before);
    this.consumers.edit(name, ({ pendingIds, number }) => {
      pendingIds.set(id);
      this.pending.set(id, [deliveredMs, deliveryCount, number]);
    });
  }

  /** Makes an entry pending for no consumer, behind the others that are. */
  release(id: StreamId, deliveryCount: Int64): void {
    const before = this.pending.get(id);
    if (before) this.#takeFromConsumer(id, before);
    this.pending.set(id, [++this.#lastPlace, deliveryCount, NO_CONSUMER]);
    this.releasedCount++;
  }

  /** False if the entry was not pending. */
  acknowledge(id: StreamId): boolean {
    const pending = this.pending.get(id);
    if (!pending) return false;
    this.#takeFromConsumer(id, pending);
    this.pending.delete(id);
    return true;
  }

  #takeFromConsumer(id: StreamId, pending: Row): void {
    if (isReleased(pending)) this.releasedCount--;
    else this.consumers.edit(this.consumerNameOf(pending), ({ pendingIds }) => pendingIds.delete(id));
  }
}
