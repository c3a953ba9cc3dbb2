import { RdbError } from './errors.js';

/** Reads bytes in order, and throws rather than go past their end. */
export class ByteReader {
  protected offset = 0;

  /** `what` names the bytes in errors, such as `a listpack`. */
  constructor(
    protected bytes: Buffer,
    private readonly what: string,
  ) {}

  get at(): number {
    return this.offset;
  }

  get remaining(): number {
    return this.bytes.length - this.offset;
  }

  byte(): number {
    const at = this.advance(1);
    return this.bytes[at]!;
  }

  /** A view, not a copy. */
  take(length: number): Buffer {
    const at = this.advance(length);
    return this.bytes.subarray(at, at + length);
  }

  /** Little-endian. */
  unsigned(length: 2 | 4): number {
    const at = this.advance(length);
    return this.bytes.readUIntLE(at, length);
  }

  bigEndian32(): number {
    const at = this.advance(4);
    return this.bytes.readUInt32BE(at);
  }

  /** Little-endian, of 1 to 4 bytes or of 8. */
  signed(length: number): number | bigint {
    const at = this.advance(length);
    return length === 8 ? this.bytes.readBigInt64LE(at) : this.bytes.readIntLE(at, length);
  }

  /** Unless it holds, throws an error that says `what`, then the fault. */
  expect(holds: boolean, fault: string): void {
    if (!holds) this.fail(fault);
  }

  fail(fault: string): never {
    throw new RdbError(`${this.what} ${fault}`);
  }

  /** Passes `length` bytes, and returns where they start. A subclass may replace `bytes` here. */
  protected advance(length: number): number {
    this.expect(length <= this.remaining, 'is cut short');
    this.offset += length;
    return this.offset - length;
  }
}

/** The string that a stored integer stands for. */
export function integerText(value: number | bigint): Buffer {
  return Buffer.from(String(value), 'latin1');
}
