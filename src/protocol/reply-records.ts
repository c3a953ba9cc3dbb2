/*
 * Replies to a proxy's requests, as the log holds them. Each record is the low 32 bits of its request's number, the length
 * of the reply, both little-endian, and the reply. A length of 0 says that the request ran, and its reply was not kept.
 * Records come in runs, and a run knows its highest number in full.
 */
import type { ByteWriter } from './byte-writer.js';
import { ProtocolError } from './errors.js';

export const RECORD_HEAD_BYTES = 8;

export interface RecordRun {
  readonly lastNumber: number;
  readonly bytes: Buffer;
}

export function writeRecord(out: ByteWriter, number: number, reply: Buffer, start: number, end: number): void {
  out.uint32(number >>> 0);
  out.uint32(end - start);
  out.bytes(reply, start, end);
}

/** The replies by the numbers of their requests. Throws ProtocolError. */
export function readRecords(runs: readonly RecordRun[]): Map<number, Buffer> {
  const replies = new Map<number, Buffer>();
  for (const { lastNumber, bytes } of runs) {
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      const start = at + RECORD_HEAD_BYTES;
      end = start > bytes.length ? start : start + bytes.readUInt32LE(at + 4);
      if (end > bytes.length) throw new ProtocolError('a record of a reply that is cut short');
      replies.set(lastNumber - ((lastNumber - bytes.readUInt32LE(at)) >>> 0), bytes.subarray(start, end));
    }
  }
  return replies;
}
