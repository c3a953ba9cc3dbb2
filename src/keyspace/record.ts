/*
 * A record is one key in the arena. It starts on an 8-byte boundary, with 32-bit words:
 *
 *   NEXT       the next record in the same hash bucket
 *   META       the type (3 bits), the flags below, and the access stamp for eviction (26 bits)
 *   LENGTHS    the key's length in the low half and the value's in the high half
 *   HEAP_INDEX, DEADLINE_LOW, DEADLINE_HIGH    only with HAS_DEADLINE
 *   the key's real length                      only if LENGTHS says LONG_KEY
 *
 * The key's bytes follow, then the value's. The last word of an EXPIRING_HASH is its index in the heap of such hashes.
 */
export const NEXT = 0;
export const META = 1;
export const LENGTHS = 2;
export const HEAP_INDEX = 3;
export const DEADLINE_LOW = 4;
export const DEADLINE_HIGH = 5;

export const TYPE_MASK = 0b111;
export const HAS_DEADLINE = 1 << 3;
/** The value is the 4-byte handle of a `LargeValue`. */
export const LARGE = 1 << 4;
/**
 * Redis would have left its compact encoding for this value, and would never go back. It calls such a string `raw`: it
 * was edited in place, and has spare room for more. A hash or a sorted set has passed the limits of a listpack.
 */
export const OUTGROWN = 1 << 5;
export const ACCESS_SHIFT = 6;
export const FLAGS_MASK = (1 << ACCESS_SHIFT) - 1;

// The META of the blocks that are no keys: hash buckets, and the pieces of images. No record has a flag without a type.
export const BUCKET_SEGMENT = LARGE;
export const FIRST_PIECE = LARGE | (1 << ACCESS_SHIFT);
export const LATER_PIECE = LARGE | (2 << ACCESS_SHIFT);

// The type tags, which go from 1 to 7. They are written to snapshots, so a tag never changes its meaning.
export const STRING = 1;
export const LIST = 2;
export const SET = 3;
export const SORTED_SET = 4;
export const HASH = 5;
export const STREAM = 6;
/** A hash whose fields may have deadlines. To commands its type is `HASH`. */
export const EXPIRING_HASH = 7;

export const LONG_KEY = 0xffff;
export const HANDLE_BYTES = 4;
/** A longer value is a `LargeValue`. */
export const MAX_PACKED_BYTES = 16 * 1024;
/** That limit is on a value as a snapshot has it. In its record, a set of short and wide integers is nearly twice as long. */
export const MAX_RECORD_VALUE_BYTES = 2 * MAX_PACKED_BYTES;

const MIN_RECORD_BYTES = 16;
const FIELD_HEAP_INDEX_BYTES = 4;

export function headerBytes(meta: number, keyLength: number): number {
  return (meta & HAS_DEADLINE ? 24 : 12) + (keyLength >= LONG_KEY ? 4 : 0);
}

function valueRoom(meta: number, length: number): number {
  const type = meta & TYPE_MASK;
  // Room up to the next power of two makes a run of APPENDs amortised O(1).
  if (type <= STRING) return meta & OUTGROWN && length > 1 ? 1 << (32 - Math.clz32(length - 1)) : length;
  // With 16 sizes between two powers of two, a collection seldom moves as it changes, and the block that it leaves
  // suits another. That costs 3% on average.
  const step = 1 << Math.max(0, 27 - Math.clz32(length));
  return ((length + step - 1) & -step) + (type === EXPIRING_HASH ? FIELD_HEAP_INDEX_BYTES : 0);
}

export function recordBytes(meta: number, keyLength: number, valueLength: number): number {
  return Math.max(MIN_RECORD_BYTES, (headerBytes(meta, keyLength) + keyLength + valueRoom(meta, valueLength) + 7) & ~7);
}

/** Here and below, `at` is the index of the record's first word. */
export function keyLengthAt(words: Int32Array, at: number): number {
  const length = words[at + LENGTHS]! & 0xffff;
  return length === LONG_KEY ? words[at + headerBytes(words[at + META]!, 0) / 4]! : length;
}

export function keyStartAt(words: Int32Array, at: number): number {
  return 4 * at + headerBytes(words[at + META]!, words[at + LENGTHS]! & 0xffff);
}

export function recordBytesAt(words: Int32Array, at: number): number {
  return recordBytes(words[at + META]!, keyLengthAt(words, at), words[at + LENGTHS]! >>> 16);
}

/** Which word of an `EXPIRING_HASH` has its index in the heap. */
export function fieldHeapWordAt(words: Int32Array, at: number): number {
  return recordBytesAt(words, at) / 4 - 1;
}
