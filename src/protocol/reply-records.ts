/*
 * Replies to a proxy's requests, as the log holds them. A record has the low 32 bits of a request's number, the length of
 * its reply, one byte for how many of the next requests had the same reply, and the reply. A length of 0 says that the
 * request ran, and its reply was not kept. Records come in runs, and a run knows its highest number in full.
 */
import { ByteWriter } from './byte-writer.js';
import { equalBytes } from './bytes.js';
import { ProtocolError } from './errors.js';

export const RECORD_HEAD_BYTES = 9;
const LENGTH_AT = 4;
const REPEATS_AT = 8;
const MAX_REPEATS = 0xff;
/** A longer reply is seldom the same as the one before it. */
const MAX_REPEATED_BYTES = 16;

export interface RecordRun {
  readonly lastNumber: number;
  readonly bytes: Buffer;
}

export class RecordWriter {
  private readonly out = new ByteWriter();
  /** Of the latest record: the number that a repeat would have, and the length of its reply. */
  private nextNumber = -1;
  private replyBytes = 0;

  get length(): number {
    return this.out.length;
  }

  add(number: number, reply: Buffer, start: number, end: number): void {
    const { out } = this;
    const replyBytes = end - start;
    const repeatsAt = out.end - replyBytes - 1;
    const mayRepeat = number === this.nextNumber && replyBytes === this.replyBytes && replyBytes <= MAX_REPEATED_BYTES;
    this.nextNumber = number + 1;
    this.replyBytes = replyBytes;
    if (
      mayRepeat &&
      out.buffer[repeatsAt]! < MAX_REPEATS &&
      equalBytes(out.buffer, repeatsAt + 1, reply, start, replyBytes)
    ) {
      out.buffer[repeatsAt]!++;
      return;
    }
    out.uint32(number >>> 0);
    out.uint32(replyBytes);
    out.byte(0);
    out.bytes(reply, start, end);
  }

  take(): Buffer {
    this.nextNumber = -1;
    return this.out.take();
  }
}

/** The replies by the numbers of their requests. Throws ProtocolError. */
export function readRecords(runs: readonly RecordRun[]): Map<number, Buffer> {
  const replies = new Map<number, Buffer>();
  for (const { lastNumber, bytes } of runs) {
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      const start = at + RECORD_HEAD_BYTES;
      end = start > bytes.length ? start : start + bytes.readUInt32LE(at + LENGTH_AT);
      if (end > bytes.length) throw new ProtocolError('a record of a reply that is cut short');
      const number = lastNumber - ((lastNumber - bytes.readUInt32LE(at)) >>> 0);
      for (let i = 0; i <= bytes[at + REPEATS_AT]!; i++) replies.set(number + i, bytes.subarray(start, end));
    }
  }
  return replies;
}
