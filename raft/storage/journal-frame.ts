/*
 * How one batch of entries lies in the journal. A frame starts at a block, and shares none with another frame, so a torn
 * write harms no earlier one. Each block begins with a byte that says whether a frame starts there. Without it, a user's
 * bytes in the remains of an old frame could pass for a frame.
 */

import { crc32 } from 'node:zlib';
import { MalformedError } from '../codec/codec.js';
import type { Entry } from '../core/entry.js';
import { contentBytes, decodeEntry, KIND_CODES } from './entry-content.js';

/** Entries in a row, which are durable together or not at all. */
export interface Frame {
  readonly entries: readonly Entry[];
  /** The term of the entry before the first. */
  readonly prevTerm: number;
  readonly commitIndex: number;
}

const STARTS_FRAME = 1;
const GOES_ON = 0;
const COUNTER_BYTES = 6;
/** Offsets within a frame whose blocks have been joined. The tag of the first block stays at 0. */
const AT = { crc: 1, length: 5, generation: 9, index: 15, prevTerm: 21, commitIndex: 27, entries: 33 };
const ENTRY_AT = { term: 0, kind: 6, length: 7, content: 11 };

function blocksOf(joinedBytes: number, blockBytes: number): number {
  return Math.ceil((joinedBytes - 1) / (blockBytes - 1));
}

/** How many blocks `encodeFrame` fills. */
export function frameBlocks({ entries }: Frame, blockBytes: number): number {
  let length = AT.entries;
  for (const entry of entries) length += ENTRY_AT.content + contentBytes(entry).length;
  return blocksOf(length, blockBytes);
}

/** Writes the frame's blocks at the start of `target`. */
export function encodeFrame(target: Buffer, frame: Frame, generation: number, blockBytes: number): void {
  let length = AT.entries;
  for (const entry of frame.entries) {
    const content = contentBytes(entry);
    target.writeUIntBE(entry.term, length + ENTRY_AT.term, COUNTER_BYTES);
    target[length + ENTRY_AT.kind] = KIND_CODES[entry.kind];
    target.writeUInt32BE(content.length, length + ENTRY_AT.length);
    target.set(content, length + ENTRY_AT.content);
    length += ENTRY_AT.content + content.length;
  }
  target.writeUInt32BE(length, AT.length);
  target.writeUIntBE(generation, AT.generation, COUNTER_BYTES);
  target.writeUIntBE(frame.entries[0]!.index, AT.index, COUNTER_BYTES);
  target.writeUIntBE(frame.prevTerm, AT.prevTerm, COUNTER_BYTES);
  target.writeUIntBE(frame.commitIndex, AT.commitIndex, COUNTER_BYTES);
  target.writeUInt32BE(crc32(target.subarray(AT.length, length)), AT.crc);
  for (let block = blocksOf(length, blockBytes) - 1; block > 0; block--) {
    const from = 1 + block * (blockBytes - 1);
    target.copyWithin(block * blockBytes + 1, from, from + blockBytes - 1);
    target[block * blockBytes] = GOES_ON;
  }
  target[0] = STARTS_FRAME;
}

/** The frame at `offset` with its blocks joined, if a whole one of that generation or a later one starts there. */
function joinedAt(journal: Buffer, offset: number, generation: number, blockBytes: number): Buffer | undefined {
  if (journal[offset] !== STARTS_FRAME) return undefined;
  if (journal.readUIntBE(offset + AT.generation, COUNTER_BYTES) < generation) return undefined;
  const length = journal.readUInt32BE(offset + AT.length);
  const end = offset + blocksOf(length, blockBytes) * blockBytes;
  if (length <= AT.entries || end > journal.length) return undefined;
  const parts: Buffer[] = [];
  for (let at = offset; at < end; at += blockBytes)
    parts.push(journal.subarray(at === offset ? at : at + 1, at + blockBytes));
  const joined = Buffer.concat(parts, length);
  return joined.readUInt32BE(AT.crc) === crc32(joined.subarray(AT.length)) ? joined : undefined;
}

function decodeFrame(joined: Buffer): Frame {
  const firstIndex = joined.readUIntBE(AT.index, COUNTER_BYTES);
  const entries: Entry[] = [];
  for (let at = AT.entries; at < joined.length; ) {
    const start = at + ENTRY_AT.content;
    const end = start <= joined.length ? start + joined.readUInt32BE(at + ENTRY_AT.length) : start;
    if (end > joined.length) throw new MalformedError('an entry goes past the end of its frame');
    const term = joined.readUIntBE(at + ENTRY_AT.term, COUNTER_BYTES);
    entries.push(
      decodeEntry(firstIndex + entries.length, term, joined[at + ENTRY_AT.kind]!, joined.subarray(start, end)),
    );
    at = end;
  }
  return {
    entries,
    prevTerm: joined.readUIntBE(AT.prevTerm, COUNTER_BYTES),
    commitIndex: joined.readUIntBE(AT.commitIndex, COUNTER_BYTES),
  };
}

/**
 * Every whole frame of that generation, in the order of the log. Whether any is missing is the caller's to judge.
 * Undefined if a frame is of a later generation.
 */
export function framesIn(journal: Buffer, generation: number, blockBytes: number): Frame[] | undefined {
  const frames: Frame[] = [];
  for (let offset = 0; offset < journal.length; offset += blockBytes) {
    const joined = joinedAt(journal, offset, generation, blockBytes);
    if (!joined) continue;
    if (joined.readUIntBE(AT.generation, COUNTER_BYTES) > generation) return undefined;
    frames.push(decodeFrame(joined));
  }
  return frames.sort((a, b) => a.entries[0]!.index - b.entries[0]!.index);
}
