import { asBuffer, MalformedError } from '../codec/codec.js';
import type { Entry } from '../core/entry.js';
import { invariant } from '../core/invariant.js';
import { contentBytes, decodeEntry, KIND_CODES } from './entry-content.js';
import { encodeRecord, type LogRecord, RECORD_HEAD_BYTES, type RecordContext, sealRecord } from './log-record.js';

export const MAX_SUBLOGS = 64;

/**
 * Tells where an entry's data may be cut. It calls `startPiece` with rising offsets, and a piece runs up to the next.
 * Pieces with the same `key`, a whole number, go to the same sublog. Bytes before the first piece go with it.
 */
export type Splitter = (data: Buffer, startPiece: (offset: number, key: number) => void) => void;

/*
 * An entry that one sublog takes alone is stored as it is. Otherwise it is a chain of runs. A link is the sublog of the
 * next run. Each part starts with the entry's length and the link to its first run, and a run is a length, a link, and
 * its bytes.
 */
const LENGTH_BYTES = 4;
const LINKED_BYTES = LENGTH_BYTES + 1;
const BITS = Array.from({ length: MAX_SUBLOGS }, (_, sublog) => 1n << BigInt(sublog));

interface Part {
  readonly sublog: number;
  readonly value: Buffer;
}

/** Up to here a loop beats the library's copy, which makes a view for each call. */
const MAX_LOOP_BYTES = 256;

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function copyRun(from: DataView, start: number, length: number, to: DataView, at: number): void {
  if (length > MAX_LOOP_BYTES) {
    new Uint8Array(to.buffer, to.byteOffset + at).set(new Uint8Array(from.buffer, from.byteOffset + start, length));
    return;
  }
  let i = 0;
  for (; i + 4 <= length; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
  for (; i < length; i++) to.setUint8(at + i, from.getUint8(start + i));
}

/** The sublog of each run, and where each starts. One more offset ends the last. */
function findRuns(data: Buffer, count: number, splitter: Splitter): { sublogs: number[]; offsets: number[] } {
  const sublogs: number[] = [];
  const offsets: number[] = [];
  let lastOffset = -1;
  splitter(data, (offset, key) => {
    invariant(offset > lastOffset && offset < data.length && key >= 0, 'pieces are in order and within their entry');
    lastOffset = offset;
    const sublog = key % count;
    if (sublogs.length > 0 && sublog === sublogs[sublogs.length - 1]) return;
    offsets.push(sublogs.length === 0 ? 0 : offset);
    sublogs.push(sublog);
  });
  offsets.push(data.length);
  return { sublogs, offsets };
}

/** The records of an entry, for those of `count` sublogs that take part. */
export function splitEntry(entry: Entry, context: RecordContext, count: number, splitter: Splitter): Part[] {
  const data = asBuffer(contentBytes(entry));
  const runs = count > 1 && entry.kind === 'data' ? findRuns(data, count, splitter) : undefined;
  const first = runs?.sublogs[0] ?? 0;
  const head = {
    kindCode: KIND_CODES[entry.kind],
    index: entry.index,
    term: entry.term,
    prevTerm: context.prevTerm,
    commitIndex: context.commitIndex,
    syncedIndex: context.syncedIndex,
    era: context.era,
    sublog: first,
    sublogSet: BITS[first]!,
  };
  if (!runs || runs.sublogs.length < 2) return [{ sublog: first, value: encodeRecord(head, data) }];

  const { sublogs, offsets } = runs;
  const sizes = new Array<number>(count).fill(0);
  for (let run = 0; run < sublogs.length; run++) {
    sizes[sublogs[run]!]! += LINKED_BYTES + offsets[run + 1]! - offsets[run]!;
  }
  const parts: Part[] = [];
  const values = new Array<DataView>(count);
  const ends = new Array<number>(count).fill(RECORD_HEAD_BYTES + LINKED_BYTES);
  for (const [sublog, size] of sizes.entries()) {
    if (size === 0) continue;
    const value = Buffer.allocUnsafe(RECORD_HEAD_BYTES + LINKED_BYTES + size);
    value[value.writeUInt32BE(data.length, RECORD_HEAD_BYTES)] = first;
    values[sublog] = viewOf(value);
    parts.push({ sublog, value });
    head.sublogSet |= BITS[sublog]!;
  }
  const source = viewOf(data);
  for (let run = 0; run < sublogs.length; run++) {
    const sublog = sublogs[run]!;
    const value = values[sublog]!;
    const at = ends[sublog]!;
    const runBytes = offsets[run + 1]! - offsets[run]!;
    value.setUint32(at, runBytes);
    value.setUint8(at + LENGTH_BYTES, sublogs[run + 1] ?? 0);
    copyRun(source, offsets[run]!, runBytes, value, at + LINKED_BYTES);
    ends[sublog] = at + LINKED_BYTES + runBytes;
  }
  for (const { sublog, value } of parts) {
    head.sublog = sublog;
    sealRecord(value, head);
  }
  return parts;
}

/** Of the records found at one index: a sublog whose part is missing or is of another entry. Undefined if they are whole. */
export function missingSublog(records: readonly LogRecord[]): number | undefined {
  const { term, era, sublogSet } = records.reduce((newest, record) => (record.term > newest.term ? record : newest));
  let missing = sublogSet;
  for (const record of records) {
    if (record.term !== term || record.era !== era || record.sublogSet !== sublogSet) return record.sublog;
    missing ^= BITS[record.sublog]!;
  }
  return missing === 0n ? undefined : BITS.findIndex((bit) => (missing & bit) !== 0n);
}

function joinRuns(records: readonly LogRecord[]): Buffer {
  const contents = new Array<DataView | undefined>(MAX_SUBLOGS);
  const starts = new Array<number>(MAX_SUBLOGS).fill(LINKED_BYTES);
  let unreadBytes = 0;
  for (const { sublog, content } of records) {
    if (content.length < LINKED_BYTES) throw new MalformedError('a part is too short');
    contents[sublog] = viewOf(content);
    unreadBytes += content.length - LINKED_BYTES;
  }
  const { content: anyContent } = records[0]!;
  const length = anyContent.readUInt32BE();
  if (length > unreadBytes) throw new MalformedError('it is longer than its parts');
  const data = Buffer.allocUnsafe(length);
  const target = viewOf(data);
  for (let filled = 0, sublog = anyContent[LENGTH_BYTES]!; filled < length; ) {
    const content = contents[sublog];
    const start = starts[sublog]! + LINKED_BYTES;
    if (!content || start > content.byteLength) throw new MalformedError('a run is missing');
    const runBytes = content.getUint32(start - LINKED_BYTES);
    if (runBytes > Math.min(content.byteLength - start, length - filled)) throw new MalformedError('a run is too long');
    copyRun(content, start, runBytes, target, filled);
    filled += runBytes;
    unreadBytes -= LINKED_BYTES + runBytes;
    starts[sublog] = start + runBytes;
    sublog = content.getUint8(start - 1);
  }
  if (unreadBytes > 0) throw new MalformedError('a part goes on after its end');
  return data;
}

/** Gives back, byte for byte, the entry whose whole set of records this is. */
export function joinEntry(records: readonly LogRecord[]): Entry {
  const { index, term, kindCode, content } = records[0]!;
  return decodeEntry(index, term, kindCode, records.length === 1 ? content : joinRuns(records));
}
