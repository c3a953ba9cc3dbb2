import type { ByteWriter } from '../protocol/byte-writer.js';

/** What a value takes in memory. */
export interface Footprint {
  /** In all. This counts against `maxmemory`. */
  readonly usedBytes: number;
  /** The part of that which lies on the JavaScript heap. */
  readonly heapBytes: number;
}

/** A footprint that is added up. */
export class FootprintSum implements Footprint {
  usedBytes = 0;
  heapBytes = 0;

  add(bytesOffHeap: number, heapBytes: number): void {
    this.usedBytes += bytesOffHeap + heapBytes;
    this.heapBytes += heapBytes;
  }
}

// Sizes as measured with Node 20, which a test holds within a margin.
/** The two objects of a buffer that has its own allocation, and the reference to it. */
export const BUFFER_HEAP_BYTES = 200;
/** What V8 and the allocator keep for such a buffer outside the heap. */
export const BUFFER_NATIVE_BYTES = 120;

/** A value that is not packed in its record, as objects. The record holds a handle to it. */
export interface LargeValue extends Footprint {
  /** About how many members `save` and `loadPart` go through. Infinite for a value that must never be frozen. */
  readonly memberCount: number;
  /** For a hash whose fields may have deadlines. It is 0 while none has. */
  readonly soonestDeadlineMs?: number;
  /** An equal value, which later writes to either leave alone. */
  copy(): LargeValue;
  /** The value as it is at this call, in parts that are short and not empty. They never change afterwards. */
  save(): IterableIterator<Uint8Array>;
  /** A quicker way to what `save` gives, with each part behind its u32 length. False if it has none for this value. */
  writeImage?(out: ByteWriter): boolean;
  /** On a new value, before its parts: makes room for about this many members, of this many bytes in all. */
  expectParts?(memberCount: number, bytes: number): void;
  /** Adds one part that `save` gave. Keeps no reference to `bytes`, and throws if they are malformed. */
  loadPart(bytes: Buffer, start: number, end: number): void;
  /** Follows the last part. Throws if the parts do not make a whole value. */
  finishLoad?(): void;
}

/** In a snapshot and in an image, each part stands behind its u32 length. */
export const PART_HEADER_BYTES = 4;

export function writePart(out: ByteWriter, part: Uint8Array): void {
  out.uint32(part.length);
  out.bytes(part);
}

export function writeEndOfParts(out: ByteWriter): void {
  out.uint32(0);
}
