import { RdbError } from './errors.js';

/** What values are read from: a payload, or a file. */
export type ByteSource = Pick<ByteReader, keyof ByteReader>;

/** Reads bytes in order, and throws rather than go past their end. */
export class ByteReader {
  at = 0;

  /** `what` names the bytes in errors, such as `a listpack`. */
  constructor(
    private readonly bytes: Buffer,
    private readonly what: string,
  ) {}

  get remaining(): number {
    return this.bytes.length - this.at;
  }

  byte(): number {
    return this.bytes[this.#advance(1)]!;
  }

  /** A view, not a copy. */
  take(length: number): Buffer {
    return this.bytes.subarray(this.#advance(length), this.at);
  }

  /** Little-endian. */
  unsigned(length: 2 | 4): number {
    return this.bytes.readUIntLE(this.#advance(length), length);
  }

  bigEndian32(): number {
    return this.bytes.readUInt32BE(this.#advance(4));
  }

  /** Little-endian, of 1 to 4 bytes or of 8. */
  signed(length: number): number | bigint {
    const at = this.#advance(length);
    return length === 8 ? this.bytes.readBigInt64LE(at) : this.bytes.readIntLE(at, length);
  }

  /** Unless it holds, throws an error that says `what`, then the fault. */
  expect(holds: boolean, fault: string): void {
    if (!holds) this.fail(fault);
  }

  fail(fault: string): never {
    throw new RdbError(`${this.what} ${fault}`);
  }

  #advance(length: number): number {
    this.expect(length <= this.remaining, 'is cut short');
    this.at += length;
    return this.at - length;
  }
}

/** The string that a stored integer stands for. */
export function integerText(value: number | bigint): Buffer {
  return Buffer.from(String(value), 'latin1');
}
