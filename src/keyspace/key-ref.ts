import { NO_BYTES } from '../protocol/bytes.js';
import type { Int64 } from '../protocol/int64.js';
import { type Arena, NO_REF, type Ref } from './arena.js';
import type { LargeValues } from './frozen/large-values.js';
import type { LargeValue } from './large-value.js';
import { NO_REGION } from './page-table.js';
import {
  ACCESS_SHIFT,
  DEADLINE_HIGH,
  DEADLINE_LOW,
  EXPIRING_HASH,
  FLAGS_MASK,
  HAS_DEADLINE,
  HASH,
  keyStartAt,
  LENGTHS,
  META,
  OUTGROWN,
  TYPE_MASK,
} from './record.js';

/** Real deadlines are above zero. */
export const NO_DEADLINE = 0;

const WORD = 2 ** 32;
const MAX_SAFE_HIGH_WORD = 2 ** 21 - 1;

/**
 * A reusable view of one key and, if it exists, of its record, so that a lookup allocates nothing. `Store` fills it in
 * and keeps it current through writes that go through it. It is stale after any other write to that key, and after
 * compaction.
 */
export class KeyRef {
  database = 0;
  key = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  slot = 0;
  hash = 0;
  ref = NO_REF;
  region = NO_REGION;
  /** The index of the record's first word in `region`. */
  at = 0;
  /** Of a large value. */
  handle = 0;
  #largeValues: LargeValues | undefined = undefined;
  #large: LargeValue | undefined = undefined;

  get exists(): boolean {
    return this.ref !== NO_REF;
  }

  get meta(): number {
    return this.region.words[this.at + META]!;
  }

  /** As commands know it. */
  get type(): number {
    const tag = this.meta & TYPE_MASK;
    return tag === EXPIRING_HASH ? HASH : tag;
  }

  /** The type as records and snapshots have it, which tells the two kinds of hash apart. */
  get tag(): number {
    return this.meta & TYPE_MASK;
  }

  /** Whether there is a value that is not packed in `region.bytes[valueStart, valueEnd)`. */
  get isLarge(): boolean {
    return this.#largeValues !== undefined;
  }

  /** The value, if it `isLarge`. Asking thaws a frozen one. Another command may get other objects for the same value. */
  get large(): LargeValue | undefined {
    if (this.#largeValues === undefined) return undefined;
    this.#large ??= this.#largeValues.get(this.handle, this.tag);
    return this.#large;
  }

  get isOutgrown(): boolean {
    return this.exists && (this.meta & OUTGROWN) !== 0;
  }

  get valueStart(): number {
    return keyStartAt(this.region.words, this.at) + this.keyEnd - this.keyStart;
  }

  get packedLength(): number {
    return this.region.words[this.at + LENGTHS]! >>> 16;
  }

  get valueEnd(): number {
    return this.valueStart + this.packedLength;
  }

  /** Unix time in milliseconds. `NO_DEADLINE` if the key has none, or does not exist. */
  get deadlineMs(): Int64 {
    if (!this.exists || !(this.meta & HAS_DEADLINE)) return NO_DEADLINE;
    const high = this.region.words[this.at + DEADLINE_HIGH]!;
    const low = this.region.words[this.at + DEADLINE_LOW]! >>> 0;
    return high <= MAX_SAFE_HIGH_WORD ? high * WORD + low : (BigInt(high) << 32n) + BigInt(low);
  }

  /** What eviction knows of the key's use. It is local to a node: not in snapshots, nor in the digest. */
  get accessStamp(): number {
    return this.meta >>> ACCESS_SHIFT;
  }

  set accessStamp(stamp: number) {
    this.region.words[this.at + META] = (this.meta & FLAGS_MASK) | (stamp << ACCESS_SHIFT);
  }

  isOverdue(nowMs: number): boolean {
    return (this.meta & HAS_DEADLINE) !== 0 && this.deadlineMs < nowMs;
  }

  /** For `Store`. */
  writeDeadline(deadlineMs: Int64): void {
    const { words } = this.region;
    const isNumber = typeof deadlineMs === 'number';
    words[this.at + DEADLINE_HIGH] = isNumber ? Math.floor(deadlineMs / WORD) : Number(deadlineMs >> 32n);
    words[this.at + DEADLINE_LOW] = isNumber ? deadlineMs | 0 : Number(BigInt.asIntN(32, deadlineMs));
  }

  /** For `Store`. */
  pointAt(arena: Arena, ref: Ref): void {
    this.ref = ref;
    this.region = arena.region(ref);
    this.at = arena.wordOf(ref);
  }

  /** For `Store`. Without `values`, the value is not large. */
  setLarge(values: LargeValues | undefined, handle: number, value: LargeValue | undefined): void {
    this.#largeValues = values;
    this.handle = handle;
    this.#large = value;
  }

  /** Makes the key look absent. */
  forgetRecord(): void {
    this.ref = NO_REF;
    this.#largeValues = this.#large = undefined;
  }

  /** Lets go of the request, the value and the region, each of which may be huge. */
  release(): void {
    this.region = NO_REGION;
    this.key = NO_BYTES;
    this.forgetRecord();
  }
}
