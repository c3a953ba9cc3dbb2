import { MAX_STRING_BYTES } from '../protocol/limits.js';
import type { ByteSource } from './byte-reader.js';
import { crc64 } from './crc64.js';
import { RdbError } from './errors.js';

const WINDOW_BYTES = 256 * 1024;

export interface RdbFile {
  readonly sizeBytes: number;
  /** New bytes each time, and fewer only at the end. */
  read(position: number, length: number): Buffer;
}

/** Reads a file in order through a window, which is larger only while one string is. What it hands out never changes. */
export class FileSource implements ByteSource {
  #window: Buffer = Buffer.alloc(0);
  #windowStart = 0;
  #offset = 0;
  /** Of all that precedes the window. */
  #checksum = 0n;

  constructor(private readonly file: RdbFile) {}

  get at(): number {
    return this.#windowStart + this.#offset;
  }

  get remaining(): number {
    return this.file.sizeBytes - this.at;
  }

  /** Of all that has been read. */
  get checksum(): bigint {
    return crc64(this.#window.subarray(0, this.#offset), this.#checksum);
  }

  byte(): number {
    const at = this.#advance(1);
    return this.#window[at]!;
  }

  take(length: number): Buffer {
    const at = this.#advance(length);
    return this.#window.subarray(at, at + length);
  }

  unsigned(length: 2 | 4): number {
    return this.take(length).readUIntLE(0, length);
  }

  bigEndian32(): number {
    return this.take(4).readUInt32BE();
  }

  signed(length: number): number | bigint {
    return length === 8 ? this.take(8).readBigInt64LE() : this.take(length).readIntLE(0, length);
  }

  expect(holds: boolean, fault: string): void {
    if (!holds) this.fail(fault);
  }

  fail(fault: string): never {
    throw new RdbError(`it ${fault}`);
  }

  #advance(length: number): number {
    if (this.#offset + length > this.#window.length) {
      this.expect(length <= this.remaining, 'is cut short');
      this.expect(length <= MAX_STRING_BYTES, `has a string of over ${MAX_STRING_BYTES} bytes`);
      this.#checksum = this.checksum;
      this.#windowStart = this.at;
      this.#offset = 0;
      this.#window = this.file.read(this.at, Math.min(Math.max(length, WINDOW_BYTES), this.remaining));
      this.expect(length <= this.#window.length, 'is cut short');
    }
    this.#offset += length;
    return this.#offset - length;
  }
}
