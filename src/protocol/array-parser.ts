import { Argv } from './argv.js';
import { CR, LF } from './bytes.js';
import { ProtocolError } from './errors.js';
import { MAX_INT64_CHARS } from './int64.js';

export const ASTERISK = 0x2a;
const DOLLAR = 0x24;
const MINUS = 0x2d;
const ZERO = 0x30;
const INCOMPLETE = -1;

const INVALID_COUNT = 'Protocol error: invalid multibulk length';
const INVALID_LENGTH = 'Protocol error: invalid bulk length';

export interface ArrayLimits {
  /** The limits are the small ones of a client that has yet to authenticate. */
  readonly isStranger?: boolean;
  readonly maxArguments: number;
  readonly maxBulkBytes: number;
  readonly maxRequestBytes: number;
}

/** Reads one RESP array of bulk strings. It resumes where it stopped, so a request that arrives in pieces is linear. */
export class ArrayParser {
  readonly argv = new Argv();
  /** After an incomplete parse: how long the request is known to be, at least. */
  announcedBytes = 0;
  readonly #limits: ArrayLimits;
  #argumentCount = 0;
  /** How much of the request has been read; 0 between requests. */
  #parsedBytes = 0;
  #number = 0;

  constructor(limits: ArrayLimits) {
    this.#limits = limits;
  }

  /** Gives up the request that it is in the middle of. */
  reset(): void {
    this.#parsedBytes = 0;
    this.release();
  }

  /** Lets go of the last finished request. */
  release(): void {
    if (this.#parsedBytes === 0) this.argv.count = 0;
    this.argv.release();
  }

  /** Reads the request that starts at `start` with a `*`. If it returns true, `argv` holds the request. */
  parse(buffer: Buffer, start: number, end: number): boolean {
    const { argv } = this;
    const limits = this.#limits;
    let at = start + this.#parsedBytes;
    this.announcedBytes = 0;
    if (at === start) {
      argv.count = 0;
      at = this.#readNumberLine(buffer, at + 1, end, INVALID_COUNT);
      if (at === INCOMPLETE) return false;
      if (this.#number > limits.maxArguments)
        throw new ProtocolError(limits.isStranger ? 'Protocol error: unauthenticated multibulk length' : INVALID_COUNT);
      this.#argumentCount = Math.max(0, this.#number);
    }
    while (argv.count < this.#argumentCount) {
      this.#parsedBytes = at - start;
      if (at === end) return false;
      if (buffer[at] !== DOLLAR) {
        throw new ProtocolError(`Protocol error: expected '$', got '${printable(buffer[at]!)}'`);
      }
      const bulkStart = this.#readNumberLine(buffer, at + 1, end, INVALID_LENGTH);
      if (bulkStart === INCOMPLETE) return false;
      if (this.#number < 0) throw new ProtocolError(INVALID_LENGTH);
      if (this.#number > limits.maxBulkBytes)
        throw new ProtocolError(limits.isStranger ? 'Protocol error: unauthenticated bulk length' : INVALID_LENGTH);
      const bulkEnd = bulkStart + this.#number;
      at = bulkEnd + 2;
      if (at - start > limits.maxRequestBytes) {
        throw new ProtocolError(`Protocol error: request is longer than ${limits.maxRequestBytes} bytes`);
      }
      if (at > end) {
        this.announcedBytes = at - start;
        return false;
      }
      if (buffer[bulkEnd] !== CR || buffer[bulkEnd + 1] !== LF) {
        throw new ProtocolError('Protocol error: expected CRLF after a bulk string');
      }
      argv.add(bulkStart - start, bulkEnd - start);
    }
    this.#parsedBytes = 0;
    argv.locate(buffer, start, at);
    return true;
  }

  /** Reads a canonical integer and a CRLF into `#number`, and returns the position after them. */
  #readNumberLine(buffer: Buffer, start: number, end: number, complaint: string): number {
    const first = start < end && buffer[start] === MINUS ? start + 1 : start;
    let value = 0;
    let at = first;
    for (; at < end && buffer[at] !== CR; at++) {
      const digit = buffer[at]! - ZERO;
      const leadingZero = value === 0 && (at > first || (digit === 0 && first > start));
      if (digit < 0 || digit > 9 || leadingZero || at - start >= MAX_INT64_CHARS) throw new ProtocolError(complaint);
      value = value * 10 + digit;
    }
    if (at + 1 >= end) return INCOMPLETE;
    if (at === first || buffer[at + 1] !== LF) throw new ProtocolError(complaint);
    this.#number = first === start ? value : -value;
    return at + 2;
  }
}

function printable(byte: number): string {
  return byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : `\\x${byte.toString(16).padStart(2, '0')}`;
}
