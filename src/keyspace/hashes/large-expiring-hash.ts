import { NO_BYTES } from '../../protocol/bytes.js';
import { Dictionary } from '../collections/dictionary.js';
import { PairLoader } from '../collections/dictionary-parts.js';
import type { KeyHasher } from '../key-hash.js';
import { NO_DEADLINE } from '../key-ref.js';
import type { LargeValue } from '../large-value.js';
import { LargeSortedSet } from '../sorted-sets/large-sorted-set.js';
import { scoreAtRank } from '../sorted-sets/order.js';
import { checkedScore } from '../sorted-sets/packed-sorted-set.js';
import { MAX_FIELD_DEADLINE_MS } from './hash-limits.js';

const OVERHEAD_BYTES = 96;
/** A part that starts with this byte goes on as a part of the sorted set. Any other is a part of the dictionary. */
const DEADLINES_PART = 2;

/**
 * A large hash whose fields may have deadlines: the dictionary of a plain hash, and beside it a sorted set of the fields
 * that have one, with the deadline as the score. So a hash of any size gets its first deadline without being rewritten,
 * and the fields that are due are the lowest ranks. No argument of a write may be a view of either.
 */
export class LargeExpiringHash implements LargeValue {
  #loader: PairLoader | undefined;

  constructor(
    private readonly hasher: KeyHasher,
    readonly fields = new Dictionary(hasher),
    readonly deadlines = new LargeSortedSet(hasher),
  ) {}

  get usedBytes(): number {
    return OVERHEAD_BYTES + this.fields.usedBytes + this.deadlines.usedBytes;
  }

  get heapBytes(): number {
    return OVERHEAD_BYTES + this.fields.heapBytes + this.deadlines.heapBytes;
  }

  get memberCount(): number {
    return this.fields.size + this.deadlines.size;
  }

  get soonestDeadlineMs(): number {
    return this.deadlines.size === 0 ? NO_DEADLINE : scoreAtRank(this.deadlines, 0);
  }

  /** `NO_DEADLINE` also if there is no such field. Like any lookup, it reuses the `Pair`. */
  deadlineOf(field: Buffer, start: number, end: number): number {
    return this.deadlines.scoreOf(field, start, end) || NO_DEADLINE;
  }

  /** How many fields have a deadline before `timeMs`. */
  countDue(timeMs: number): number {
    return this.deadlines.rankOf(timeMs, NO_BYTES, 0, 0);
  }

  /** The field must exist. */
  setDeadline(field: Buffer, start: number, end: number, deadlineMs: number): void {
    const { deadlines } = this;
    const oldMs = deadlines.scoreOf(field, start, end);
    if (deadlineMs !== NO_DEADLINE) {
      if (deadlineMs !== oldMs) deadlines.move(field, start, end, oldMs, deadlineMs);
    } else if (!Number.isNaN(oldMs)) {
      const rank = deadlines.rankOf(oldMs, field, start, end);
      deadlines.remove(rank, rank + 1);
    }
  }

  delete(field: Buffer, start: number, end: number): void {
    this.setDeadline(field, start, end, NO_DEADLINE);
    this.fields.delete(field, start, end);
  }

  /** That many fields must have a deadline. */
  deleteSoonest(count: number): void {
    this.deadlines.visit(0, count, false, (field, start, end) => this.fields.delete(field, start, end));
    this.deadlines.remove(0, count);
  }

  copy(): LargeExpiringHash {
    return new LargeExpiringHash(this.hasher, this.fields.copy(), this.deadlines.copy());
  }

  save(): IterableIterator<Uint8Array> {
    return saveBoth(this.fields.save(), this.deadlines.save());
  }

  /** At least half of the members are fields. */
  expectParts(memberCount: number, bytes: number): void {
    this.fields.expectParts(memberCount / 2, bytes / 2);
  }

  /** A deadline comes after its field, and is checked at once, so that no long check is left for the end. */
  loadPart(part: Buffer, start: number, end: number): void {
    if (part[start] !== DEADLINES_PART) {
      this.fields.loadPart(part, start, end);
      return;
    }
    if (end - start < 2) throw new Error('a part with deadlines is empty');
    this.#loader ??= new PairLoader(({ bytes, keyStart, keyEnd }) => {
      const deadlineMs = checkedScore(bytes, keyEnd);
      if (!Number.isInteger(deadlineMs) || deadlineMs <= 0 || deadlineMs > MAX_FIELD_DEADLINE_MS)
        throw new Error('a field has a malformed deadline');
      if (!this.fields.has(bytes, keyStart, keyEnd)) throw new Error('a deadline has no field');
      if (!this.deadlines.add(bytes, keyStart, keyEnd, deadlineMs)) throw new Error('a field has two deadlines');
    });
    this.#loader.load(part, start + 1, end);
  }

  finishLoad(): void {
    this.#loader?.finish();
    this.#loader = undefined;
    this.fields.finishLoad();
  }
}

function* saveBoth(fields: Iterable<Uint8Array>, deadlines: Iterable<Uint8Array>): IterableIterator<Uint8Array> {
  const mark = Buffer.from([DEADLINES_PART]);
  yield* fields;
  for (const part of deadlines) yield Buffer.concat([mark, part]);
}
