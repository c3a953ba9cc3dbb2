/*
 * What a stream remembers of its idempotent producers: for each, a receipt for every one of its latest messages. A
 * receipt goes when the producer has too many, or when the leader logs that it is too old. Nothing here reads a clock.
 */
import type { Int64 } from '../../protocol/int64.js';
import type { Footprint } from '../large-value.js';
import { Producer, type Receipt } from './producer.js';
import { compareNames, SharedMap } from './shared-map.js';

export const MAX_DURATION_SECONDS = 86_400;
export const MAX_RECEIPTS_PER_PRODUCER = 10_000;

const OVERHEAD_BYTES = 760;

/** For a stream that has no limits of its own. */
export interface ReceiptLimits {
  readonly streamIdmpDuration: number;
  readonly streamIdmpMaxsize: number;
}

interface Age extends Footprint {
  readonly name: string;
  readonly oldestMs: number;
}

function ageOf({ name, oldestMs }: Producer): Age {
  return { name, oldestMs, usedBytes: 0, heapBytes: 0 };
}

const compareAges = (a: Age, b: Age): number => a.oldestMs - b.oldestMs || compareNames(a.name, b.name);

export class Producers implements Footprint {
  receiptCount = 0;
  /** Since the stream began. */
  addedCount: Int64 = 0;
  duplicateCount: Int64 = 0;

  /** No producer is without a receipt. */
  constructor(
    readonly durationSeconds: number,
    readonly maxReceipts: number,
    readonly byName = new SharedMap<string, Producer>(compareNames),
    private readonly byAge = new SharedMap<Age, Age>(compareAges),
  ) {}

  get usedBytes(): number {
    return OVERHEAD_BYTES + this.byName.usedBytes;
  }

  get heapBytes(): number {
    return OVERHEAD_BYTES + this.byName.heapBytes;
  }

  /** When the first receipt is too old, if there is one. */
  get dueMs(): number | undefined {
    const oldest = this.byAge.first;
    return oldest && oldest.oldestMs + 1000 * this.durationSeconds;
  }

  /** A receipt is too old at `nowMs` if the time in its entry's id is at most this. */
  cutoffAt(nowMs: number): number {
    return nowMs - 1000 * this.durationSeconds;
  }

  /** In O(1). */
  copy(): Producers {
    const copy = new Producers(this.durationSeconds, this.maxReceipts, this.byName.copy(), this.byAge.copy());
    copy.receiptCount = this.receiptCount;
    copy.addedCount = this.addedCount;
    copy.duplicateCount = this.duplicateCount;
    return copy;
  }

  /** The names of the producers whose first receipt is at or before the cutoff, oldest first. */
  namesUpTo(cutoffMs: number, maxCount: number): string[] {
    const names: string[] = [];
    for (let age = this.byAge.first; age && age.oldestMs <= cutoffMs; age = this.byAge.after(age))
      if (names.push(age.name) === maxCount) break;
    return names;
  }

  /** The message id must be new to the producer. Its oldest receipt goes if it then has too many. */
  add(name: string, receipt: Receipt): void {
    if (!this.byName.get(name)) this.byName.adopt(name, new Producer(name));
    this.#edit(name, (producer) => {
      producer.push(receipt);
      if (producer.count > this.maxReceipts) producer.dropOldest(1);
    });
  }

  /** Drops a producer's receipts, oldest first, until one is after the cutoff. */
  expire(name: string, cutoffMs: number): void {
    this.#edit(name, (producer) => producer.dropOldest(producer.countUpTo(cutoffMs)));
  }

  #edit(name: string, change: (producer: Producer) => void): void {
    const { byName, byAge } = this;
    const count = byName.edit(name, (producer) => {
      const before = producer.count > 0 ? ageOf(producer) : undefined;
      this.receiptCount -= producer.count;
      change(producer);
      this.receiptCount += producer.count;
      const after = producer.count > 0 ? ageOf(producer) : undefined;
      if (before?.oldestMs !== after?.oldestMs) {
        if (before) byAge.delete(before);
        if (after) byAge.add(after, after);
      }
      return producer.count;
    });
    if (count === 0) byName.delete(name);
  }
}
