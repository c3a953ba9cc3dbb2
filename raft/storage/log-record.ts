/*
 * How one sublog stores its part of a log entry: a head of fixed size, and then the content. The head has a checksum,
 * and enough about the entry's write for recovery to tell a torn end from damage.
 */

import { crc32 } from 'node:zlib';
import { MalformedError } from '../codec/codec.js';
import type { Position } from '../core/entry.js';

/** What every record of an entry says about the write that the entry was part of. */
export interface RecordContext {
  /** Chains the entries, so that a leftover of a replaced tail cannot pass for its replacement. */
  readonly prevTerm: number;
  /** Lets a node replay before it has heard from a leader. */
  readonly commitIndex: number;
  /** The log was synced through here before this write, so a hole up to here is no torn write. */
  readonly syncedIndex: number;
  /** The era of the log's mark at the time. */
  readonly era: number;
}

interface RecordHead extends Position, RecordContext {
  readonly kindCode: number;
  readonly sublog: number;
  /** One bit for each sublog that has a part of the entry. */
  readonly sublogSet: bigint;
}

/** One sublog's part of an entry. */
export interface LogRecord extends RecordHead {
  readonly content: Buffer;
}

const COUNTER_BYTES = 6;
// biome-ignore format: a table
const AT = {
  crc: 0, kind: 4, index: 5, term: 11, prevTerm: 17, commitIndex: 23, syncedIndex: 29, era: 35, sublog: 41, sublogSet: 42,
};
export const RECORD_HEAD_BYTES = 50;

/** Makes a record of `bytes`, which hold the content after room for the head. */
export function sealRecord(bytes: Buffer, head: RecordHead): Buffer {
  bytes[AT.kind] = head.kindCode;
  bytes.writeUIntBE(head.index, AT.index, COUNTER_BYTES);
  bytes.writeUIntBE(head.term, AT.term, COUNTER_BYTES);
  bytes.writeUIntBE(head.prevTerm, AT.prevTerm, COUNTER_BYTES);
  bytes.writeUIntBE(head.commitIndex, AT.commitIndex, COUNTER_BYTES);
  bytes.writeUIntBE(head.syncedIndex, AT.syncedIndex, COUNTER_BYTES);
  bytes.writeUIntBE(head.era, AT.era, COUNTER_BYTES);
  bytes[AT.sublog] = head.sublog;
  bytes.writeBigUInt64BE(head.sublogSet, AT.sublogSet);
  bytes.writeUInt32BE(crc32(bytes.subarray(AT.kind)), AT.crc);
  return bytes;
}

export function encodeRecord(head: RecordHead, content: Uint8Array): Buffer {
  const bytes = Buffer.allocUnsafe(RECORD_HEAD_BYTES + content.length);
  bytes.set(content, RECORD_HEAD_BYTES);
  return sealRecord(bytes, head);
}

export function decodeRecord(bytes: Buffer): LogRecord {
  if (bytes.length < RECORD_HEAD_BYTES || bytes.readUInt32BE(AT.crc) !== crc32(bytes.subarray(AT.kind))) {
    throw new MalformedError('wrong checksum');
  }
  return {
    kindCode: bytes[AT.kind]!,
    index: bytes.readUIntBE(AT.index, COUNTER_BYTES),
    term: bytes.readUIntBE(AT.term, COUNTER_BYTES),
    prevTerm: bytes.readUIntBE(AT.prevTerm, COUNTER_BYTES),
    commitIndex: bytes.readUIntBE(AT.commitIndex, COUNTER_BYTES),
    syncedIndex: bytes.readUIntBE(AT.syncedIndex, COUNTER_BYTES),
    era: bytes.readUIntBE(AT.era, COUNTER_BYTES),
    sublog: bytes[AT.sublog]!,
    sublogSet: bytes.readBigUInt64BE(AT.sublogSet),
    content: bytes.subarray(RECORD_HEAD_BYTES),
  };
}
