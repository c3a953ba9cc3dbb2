import type { ByteWriter } from '../../protocol/byte-writer.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { INT64_MAX } from '../../protocol/int64.js';
import { type StreamId, toUint64, UINT64_MAX, type Uint64 } from '../../protocol/stream-id.js';

// A varint is an unsigned integer of up to 64 bits, at 7 bits per byte and lowest first. The top bit says that more follow.

const MORE = 0x80;
const MAX_SAFE_BYTES = 7;
const MAX_VARINT_BYTES = 10;

export function varintBytes(value: Uint64): number {
  let bytes = 1;
  for (let bound = MORE; bound <= value; bound *= MORE) bytes++;
  return bytes;
}

/** Returns where it ends. */
export function writeVarint(target: Buffer, at: number, value: Uint64): number {
  let to = at;
  let rest = value;
  for (; typeof rest === 'bigint'; rest = toUint64(rest >> 7n)) target[to++] = Number(rest & 0x7fn) | MORE;
  for (; rest >= MORE; rest = Math.floor(rest / MORE)) target[to++] = (rest & 0x7f) | MORE;
  target[to] = rest;
  return to + 1;
}

export function putVarint(out: ByteWriter, value: Uint64): void {
  out.reserve(MAX_VARINT_BYTES);
  out.end = writeVarint(out.buffer, out.end, value);
}

export function putId(out: ByteWriter, { ms, seq }: StreamId): void {
  putVarint(out, ms);
  putVarint(out, seq);
}

/** Reads the varints of `bytes[at, end)`, and throws at one that is malformed. */
export class VarintReader {
  constructor(
    public bytes = NO_BYTES,
    public at = 0,
    public end = bytes.length,
  ) {}

  get hasMore(): boolean {
    return this.at < this.end;
  }

  next(): Uint64 {
    const { bytes } = this;
    const stop = Math.min(this.end, this.at + MAX_SAFE_BYTES);
    for (let at = this.at, value = 0, unit = 1; at < stop; unit *= MORE) {
      const byte = bytes[at++]!;
      value += (byte & ~MORE) * unit;
      if (byte >= MORE) continue;
      this.at = at;
      return value;
    }
    return this.#nextLong();
  }

  id(): StreamId {
    return { ms: this.next(), seq: this.next() };
  }

  /** A length or a time. */
  safeInteger(): number {
    return Number(this.atMost(Number.MAX_SAFE_INTEGER));
  }

  atMost(max: Uint64 = INT64_MAX): Uint64 {
    const value = this.next();
    if (value > max) throw new Error(`a stream has the number ${value} where at most ${max} is allowed`);
    return value;
  }

  #nextLong(): Uint64 {
    let value = 0n;
    for (let size = 0; size < MAX_VARINT_BYTES && this.hasMore; size++) {
      const byte = this.bytes[this.at++]!;
      value |= BigInt(byte & ~MORE) << BigInt(7 * size);
      if (byte < MORE && value <= UINT64_MAX) return toUint64(value);
    }
    throw new Error('a stream has a number without an end');
  }
}
