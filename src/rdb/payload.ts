import { ByteWriter } from '../protocol/byte-writer.js';
import { parseInt64 } from '../protocol/int64.js';
import type { Uint64 } from '../protocol/stream-id.js';
import { ByteReader } from './byte-reader.js';
import { crc64 } from './crc64.js';
import { RdbError, RdbFooterError } from './errors.js';
import { INTEGER_STRING, isKnownVersion, LENGTH_14_BITS, LENGTH_32_BITS, LENGTH_64_BITS, VERSION } from './format.js';
import type { ExpansionLimit } from './string-reader.js';
import { ValueReader, type ValueSink } from './value-reader.js';

// What DUMP gives and RESTORE takes: a type, a value, a u16 version, and a CRC-64 of all those. Both are little-endian.

const CHECKSUM_BYTES = 8;
const FOOTER_BYTES = 2 + CHECKSUM_BYTES;
const MAX_LENGTH_BYTES = 5;

/** The payload must have a footer. */
export function versionOf(payload: Buffer): number {
  return payload.readUInt16LE(payload.length - FOOTER_BYTES);
}

function seal(payload: Buffer, version: number): Buffer {
  const checksumAt = payload.writeUInt16LE(version, payload.length - FOOTER_BYTES);
  payload.writeBigUInt64LE(crc64(payload.subarray(0, checksumAt)), checksumAt);
  return payload;
}

/** A copy of a sound payload that names another version, in which its type must mean the same. */
export function withVersion(payload: Buffer, version: number): Buffer {
  return seal(Buffer.from(payload), version);
}

/** Checks the footer, and returns what is before it. */
export function openPayload(payload: Buffer): ByteReader {
  const footerAt = payload.length - FOOTER_BYTES;
  if (footerAt < 0) throw new RdbFooterError('the payload has no footer');
  const version = versionOf(payload);
  if (!isKnownVersion(version)) throw new RdbFooterError(`a payload has the unknown RDB version ${version}`);
  if (crc64(payload.subarray(0, -CHECKSUM_BYTES)) !== payload.readBigUInt64LE(footerAt + 2)) {
    throw new RdbFooterError('the checksum is wrong');
  }
  return new ByteReader(payload.subarray(0, footerAt), 'the value');
}

/** Throws RdbError unless the payload is exactly one sound value. The sink may have been given a part of it by then. */
export function readPayload(payload: Buffer, sink: ValueSink, limit: ExpansionLimit): void {
  const input = openPayload(payload);
  const values = new ValueReader(input, limit);
  values.version = versionOf(payload);
  values.read(input.byte(), sink);
  input.expect(input.remaining === 0, 'is followed by other bytes');
}

/**
 * Writes one payload, uncompressed. A collection takes its plain type: its `length`, then its strings, each member of
 * a sorted set followed by its `score`.
 */
export class PayloadWriter {
  readonly #out = new ByteWriter();
  readonly #maxBytes: number;
  #version: number = VERSION.redis70;

  /** A string that would take the payload beyond `maxBytes` throws RdbError. */
  constructor(type: number | undefined, maxBytes: number) {
    this.#maxBytes = maxBytes;
    if (type !== undefined) this.opcode(type);
  }

  /** For what older servers cannot read. The payload gets the highest version that was asked for, or Redis 7.0's. */
  needVersion(version: number): void {
    this.#version = Math.max(this.#version, version);
  }

  opcode(byte: number): void {
    this.#out.byte(byte);
  }

  length(length: number): void {
    const out = this.#out;
    out.reserve(MAX_LENGTH_BYTES);
    if (length < 2 ** 6) out.byte(length);
    else if (length < 2 ** 14) out.end = out.buffer.writeUInt16BE((LENGTH_14_BITS << 8) | length, out.end);
    else out.end = out.buffer.writeUInt32BE(length, out.buffer.writeUInt8(LENGTH_32_BITS, out.end));
  }

  /** In the form of a length. */
  uint64(value: Uint64): void {
    const out = this.#out;
    this.#makeRoom(8);
    if (value < 2 ** 32) this.length(Number(value));
    else out.end = out.buffer.writeBigUInt64BE(BigInt(value), out.buffer.writeUInt8(LENGTH_64_BITS, out.end));
  }

  time(timeMs: number): void {
    const out = this.#out;
    out.reserve(8);
    out.end = out.buffer.writeBigInt64LE(BigInt(timeMs), out.end);
  }

  /** Without a length. */
  raw(bytes: Buffer): void {
    this.#makeRoom(bytes.length);
    this.#out.bytes(bytes);
  }

  string(bytes: Buffer, start = 0, end = bytes.length): void {
    const out = this.#out;
    const integer = parseInt64(bytes, start, end);
    if (typeof integer !== 'number' || integer !== (integer | 0)) {
      this.#beginString(end - start);
      out.bytes(bytes, start, end);
      return;
    }
    let widthLog = 0;
    while (integer >> ((8 << widthLog) - 1) !== integer >> 31) widthLog++;
    this.#makeRoom(0);
    out.byte(INTEGER_STRING + widthLog);
    out.end = out.buffer.writeIntLE(integer, out.end, 1 << widthLog);
  }

  /** One string from pieces that are `length` bytes in all. */
  stringOfPieces(length: number, pieces: Iterable<Uint8Array>): void {
    this.#beginString(length);
    for (const piece of pieces) this.#out.bytes(piece);
  }

  score(score: number): void {
    const out = this.#out;
    out.reserve(8);
    out.end = out.buffer.writeDoubleLE(score, out.end);
  }

  finish(): Buffer {
    const out = this.#out;
    out.reserve(FOOTER_BYTES);
    out.end += FOOTER_BYTES;
    return seal(out.take(), this.#version);
  }

  #beginString(length: number): void {
    this.#makeRoom(length);
    this.length(length);
  }

  #makeRoom(stringBytes: number): void {
    const bytes = MAX_LENGTH_BYTES + stringBytes + FOOTER_BYTES;
    if (this.#out.length + bytes > this.#maxBytes)
      throw new RdbError(`the payload is longer than ${this.#maxBytes} bytes`);
    this.#out.reserve(bytes);
  }
}
