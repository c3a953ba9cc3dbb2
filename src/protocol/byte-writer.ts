import { constants } from 'node:buffer';
import { CR, copyBytes, copyView, LF, NO_BYTES, NO_VIEW, viewOf } from './bytes.js';

const FIRST_SLAB_BYTES = 1024;
export const SLAB_BYTES = 16 * 1024;
const HUGE_BYTES = 4 * 1024 * 1024;
/** Room after a large write, so that the few bytes that follow it do not move it again. */
const SLACK_BYTES = 256;
const MAX_LINE_BYTES = 24;
const MAX_LOOP_TEXT_LENGTH = 32;
const DOLLAR = 0x24;
const ZERO = 0x30;

/** Gathers bytes in a slab and hands them over as views. Bytes that were handed over are never written again. */
export class ByteWriter {
  /**
   * Is told before a writer without `onGrow` takes a huge buffer. A snapshot, a move or a backup copies the name of a
   * key in one piece, far from any command, and that holds up the whole process.
   */
  static onHugeGrowth: ((bytes: number) => void) | undefined;
  /** The bytes written since the last `take` are `buffer[start, end)`. */
  buffer = NO_BYTES;
  start = 0;
  end = 0;
  /** Is told before the writer takes a buffer that is larger than a slab. */
  onGrow: ((bytes: number) => void) | undefined;
  /** A longer buffer serves one `take` only. It may be raised for a writer that hands over much at a time. */
  slabBytes = SLAB_BYTES;
  #view = NO_VIEW;

  get length(): number {
    return this.end - this.start;
  }

  /** `buffer` again, for fast copies. */
  get bufferView(): DataView {
    return this.#view;
  }

  truncate(length: number): void {
    if (length < 0 || length > this.length) throw new RangeError(`cannot cut ${this.length} bytes to ${length}`);
    this.end = this.start + length;
    if (this.buffer.length > this.slabBytes && length < this.buffer.length / 4) this.#move(this.slabBytes, 0);
  }

  take(): Buffer {
    const taken = this.buffer.subarray(this.start, this.end);
    this.handOver();
    return taken;
  }

  /** Like `take`, for a caller that has noted where the bytes lie. */
  handOver(): void {
    if (this.buffer.length > this.slabBytes) {
      this.buffer = NO_BYTES;
      this.#view = NO_VIEW;
      this.end = 0;
    }
    this.start = this.end;
  }

  /** Makes room for `count` more bytes at `end`. */
  reserve(count: number): void {
    if (this.end + count <= this.buffer.length) return;
    const slabBytes = this.buffer.length === 0 ? FIRST_SLAB_BYTES : this.slabBytes;
    this.#move(Math.max(slabBytes, Math.min(this.length * 2, constants.MAX_LENGTH)), count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.end++] = value;
  }

  uint32(value: number): void {
    this.reserve(4);
    this.#view.setUint32(this.end, value, true);
    this.end += 4;
  }

  bytes(source: Uint8Array, start = 0, end = source.length): void {
    this.reserve(end - start);
    copyBytes(source, start, end, this.buffer, this.end);
    this.end += end - start;
  }

  view(source: DataView, start: number, end: number): void {
    this.reserve(end - start);
    copyView(source, start, end, this.#view, this.end);
    this.end += end - start;
  }

  /** One byte per character (latin1). */
  text(text: string): void {
    this.reserve(text.length);
    const { buffer, end } = this;
    if (text.length > MAX_LOOP_TEXT_LENGTH) buffer.write(text, end, 'latin1');
    else for (let i = 0; i < text.length; i++) buffer[end + i] = text.charCodeAt(i);
    this.end = end + text.length;
  }

  lineEnd(): void {
    this.reserve(2);
    this.buffer[this.end++] = CR;
    this.buffer[this.end++] = LF;
  }

  /** A RESP line that holds a type byte and an integer, such as `*3` or `:-1`. */
  numberLine(type: number, value: number | bigint): void {
    this.reserve(MAX_LINE_BYTES);
    const { buffer } = this;
    buffer[this.end++] = type;
    if (typeof value === 'number' && value >= 0 && value <= 0x7fffffff) {
      let digits = 1;
      for (let rest = value | 0; rest >= 10; rest = (rest / 10) | 0) digits++;
      this.end += digits;
      for (let rest = value | 0, at = this.end - 1; digits > 0; digits--, rest = (rest / 10) | 0) {
        buffer[at--] = ZERO + (rest % 10);
      }
    } else {
      this.text(String(value));
    }
    this.lineEnd();
  }

  /** The first line of a RESP bulk string, with room for the rest. */
  bulkHeader(length: number): void {
    this.reserve(MAX_LINE_BYTES + length + 2);
    this.numberLine(DOLLAR, length);
  }

  bulk(source: Uint8Array, start = 0, end = source.length): void {
    this.bulkHeader(end - start);
    this.bytes(source, start, end);
    this.lineEnd();
  }

  bulkView(source: DataView, start: number, end: number): void {
    this.bulkHeader(end - start);
    this.view(source, start, end);
    this.lineEnd();
  }

  bulkText(text: string): void {
    this.bulkHeader(text.length);
    this.text(text);
    this.lineEnd();
  }

  #move(minBytes: number, extraBytes: number): void {
    const { length } = this;
    const sizeBytes = Math.max(minBytes, length + extraBytes + SLACK_BYTES);
    if (this.onGrow && sizeBytes > SLAB_BYTES) this.onGrow(sizeBytes);
    else if (sizeBytes > HUGE_BYTES) ByteWriter.onHugeGrowth?.(sizeBytes);
    const buffer = Buffer.allocUnsafeSlow(sizeBytes);
    copyBytes(this.buffer, this.start, this.end, buffer, 0);
    this.buffer = buffer;
    this.#view = viewOf(buffer);
    this.start = 0;
    this.end = length;
  }
}
