import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { ByteReader } from './byte-reader.js';
import { crc64 } from './crc64.js';

const WINDOW_BYTES = 256 * 1024;

export interface RdbFile {
  readonly sizeBytes: number;
  /** New bytes each time, and fewer only at the end. */
  read(position: number, length: number): Buffer;
}

/** Reads a file in order through a window, which is larger only while one string is. What it hands out never changes. */
export class FileSource extends ByteReader {
  #windowStart = 0;
  /** Of all that precedes the window. */
  #checksum = 0n;

  constructor(private readonly file: RdbFile) {
    super(Buffer.alloc(0), 'it');
  }

  override get at(): number {
    return this.#windowStart + this.offset;
  }

  override get remaining(): number {
    return this.file.sizeBytes - this.at;
  }

  /** Of all that has been read. */
  get checksum(): bigint {
    return crc64(this.bytes.subarray(0, this.offset), this.#checksum);
  }

  protected override advance(length: number): number {
    if (this.offset + length > this.bytes.length) {
      this.expect(length <= this.remaining, 'is cut short');
      this.expect(length <= MAX_STRING_BYTES, `has a string of over ${MAX_STRING_BYTES} bytes`);
      this.#checksum = this.checksum;
      this.#windowStart = this.at;
      this.offset = 0;
      this.bytes = this.file.read(this.at, Math.min(Math.max(length, WINDOW_BYTES), this.remaining));
      this.expect(length <= this.bytes.length, 'is cut short');
    }
    this.offset += length;
    return this.offset - length;
  }
}
