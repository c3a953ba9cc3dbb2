import {
  asCounter,
  asNodeId,
  asSnapshotMeta,
  MAX_COUNTER,
  MalformedError,
  pack,
  unpack,
} from '../../../raft/codec/codec.js';
import type { Entry } from '../../../raft/core/entry.js';
import type { NodeId } from '../../../raft/core/membership.js';
import {
  type Append,
  type Heartbeat,
  type HeartbeatReply,
  type LeaseTerms,
  MAX_LEASE_MS,
} from '../../../raft/core/messages.js';
import { MAX_STALL_MS, type PeerMessage } from '../../../raft/runtime/peer-message.js';
import { contentBytes, decodeEntry, KIND_CODES } from '../../../raft/storage/entry-content.js';
import { MAX_ADDRESS_BYTES, parseAddress } from '../../../shardgroups/address.js';
import { FIRST_FEATURE_LEVEL } from '../../../shardgroups/feature-level.js';
import { OLDEST_WIRE_VERSION } from '../../net/wire-version.js';
import { NO_BYTES } from '../../protocol/bytes.js';

/*
 * A frame is the length of its head, the length of its tail, the head and the tail. The head is a byte for the type,
 * then the message's numbers in six bytes each, in the order of `fieldsOf`. Entries and snapshot chunks go in the tail
 * as they are, so that large ones are not copied.
 */
export const FRAME_PREFIX_BYTES = 8;
const FIELD_BYTES = 6;
const MAX_HEAD_BYTES = 2 * 1024 * 1024;
const MAX_TAIL_BYTES = 2 ** 31 - 1;
/** Up to this size, one copy costs less than a vectored write. */
const JOIN_BELOW_BYTES = 16 * 1024;
/** Far below what the disk format holds, so that a term from a peer leaves room for the elections that follow. */
export const MAX_TERM = 2 ** 40;

/** The sender is connected to a member that is not at its listed address. */
export interface Sighting {
  readonly type: 'sighting';
  readonly id: NodeId;
  readonly address: string;
}

export type LinkMessage = PeerMessage | Sighting;
/** An `offer` names the highest feature level that its sender agrees to. */
export type Frame = LinkMessage | { readonly type: 'keepalive' } | { readonly type: 'offer'; readonly level: number };

// biome-ignore format: a table
const TYPE_CODES: Record<Frame['type'], number> = {
  keepalive: 0, append: 1, 'append-ack': 2, 'append-reject': 3, heartbeat: 4, 'heartbeat-reply': 5,
  'pre-vote': 6, 'pre-vote-reply': 7, vote: 8, 'vote-reply': 9, 'timeout-now': 10, ping: 11, 'stale-term': 12, stall: 13,
  'read-index': 14, 'read-index-reply': 15, sync: 16, 'sync-report': 17,
  'snapshot-start': 18, 'snapshot-part': 19, 'snapshot-ack': 20, sighting: 21, offer: 22, 'lease-release': 23,
};
const TYPES = new Map(Object.entries(TYPE_CODES).map(([type, code]) => [code, type as Frame['type']]));

function tailOf(frame: Frame): Uint8Array[] {
  if (frame.type === 'append') return frame.entries.map(contentBytes);
  if (frame.type === 'snapshot-start') return [pack(frame.meta)];
  if (frame.type === 'sighting') return [Buffer.from(frame.address, 'latin1')];
  return frame.type === 'snapshot-part' ? [frame.chunk] : [];
}

function fieldsOf(frame: Frame, tail: readonly Uint8Array[]): number[] {
  switch (frame.type) {
    case 'keepalive':
      return [];
    case 'offer':
      return [frame.level];
    case 'sighting':
      return [frame.id];
    case 'append': {
      const fields = [frame.term, frame.prevIndex, frame.prevTerm, frame.commitIndex];
      for (const [i, { term, kind }] of frame.entries.entries()) fields.push(term, KIND_CODES[kind], tail[i]!.length);
      return fields;
    }
    case 'append-ack':
    case 'sync-report':
      return [frame.term, frame.index];
    case 'append-reject':
      return [frame.term, frame.prevIndex, frame.hintIndex, frame.hintTerm];
    case 'heartbeat': {
      const { lease, schedule } = frame;
      const fields = [frame.term, frame.commitIndex, frame.readRound];
      if (lease || schedule) fields.push(schedule?.nextInMs ?? 0, schedule?.graceMs ?? 0);
      return withLease(fields, lease);
    }
    case 'heartbeat-reply':
      return withLease([frame.term, frame.readRound, frame.index, Number(frame.isLoading)], frame.lease);
    case 'lease-release':
      return [frame.term, frame.throughMs];
    case 'pre-vote':
      return [frame.term, frame.lastIndex, frame.lastTerm];
    case 'vote':
      return [frame.term, frame.lastIndex, frame.lastTerm, Number(frame.forced)];
    case 'pre-vote-reply':
    case 'vote-reply':
      return [frame.term, Number(frame.granted)];
    case 'timeout-now':
    case 'ping':
    case 'stale-term':
      return [frame.term];
    case 'stall':
      return [frame.term, frame.durationMs];
    case 'read-index':
      return [frame.term, frame.round];
    case 'read-index-reply':
      return [frame.term, frame.round, frame.index];
    case 'sync':
      return [frame.term, frame.index, Number(frame.isUrgent)];
    case 'snapshot-start':
      return [frame.term, frame.transfer];
    case 'snapshot-part':
      return [frame.term, frame.transfer, frame.part];
    case 'snapshot-ack':
      return [frame.term, frame.transfer, frame.part, Number(frame.accepted)];
  }
}

function withLease(fields: number[], lease: LeaseTerms | undefined): number[] {
  if (lease) fields.push(lease.askedAtMs, lease.durationMs);
  return fields;
}

/** What is left of a frame for a node that speaks `wireVersion`. The first knows no leases and no schedules. */
export function inWireVersion(frame: Frame, wireVersion: number): Frame | undefined {
  if (wireVersion > OLDEST_WIRE_VERSION) return frame;
  if (frame.type === 'heartbeat') return { ...frame, lease: undefined, schedule: undefined };
  if (frame.type === 'heartbeat-reply') return { ...frame, lease: undefined };
  return frame.type === 'lease-release' ? undefined : frame;
}

export function encodeFrame(frame: Frame): Uint8Array[] {
  const tail = tailOf(frame);
  const fields = fieldsOf(frame, tail);
  const headBytes = 1 + FIELD_BYTES * fields.length;
  const tailBytes = tail.reduce((sum, bytes) => sum + bytes.length, 0);
  const isJoined = tailBytes < JOIN_BELOW_BYTES;
  const start = Buffer.allocUnsafe(FRAME_PREFIX_BYTES + headBytes + (isJoined ? tailBytes : 0));
  start.writeUInt32BE(headBytes, 0);
  start.writeUInt32BE(tailBytes, 4);
  let at = start.writeUInt8(TYPE_CODES[frame.type], FRAME_PREFIX_BYTES);
  for (const field of fields) at = start.writeUIntBE(field, at, FIELD_BYTES);
  if (!isJoined) return [start, ...tail];
  for (const bytes of tail) {
    start.set(bytes, at);
    at += bytes.length;
  }
  return [start];
}

/** The whole length of the frame whose prefix starts at `offset`. */
export function frameLength(bytes: Buffer, offset: number): number {
  const headBytes = bytes.readUInt32BE(offset);
  const tailBytes = bytes.readUInt32BE(offset + 4);
  if (headBytes > MAX_HEAD_BYTES || tailBytes > MAX_TAIL_BYTES) throw new MalformedError('a frame is too long');
  return FRAME_PREFIX_BYTES + headBytes + tailBytes;
}

/** The parts of a frame that are yet to be read. */
class Unread {
  private readonly headEnd: number;
  private headAt: number;
  private tailAt: number;

  constructor(
    private readonly bytes: Buffer,
    start: number,
    private readonly end: number,
  ) {
    this.headAt = start + FRAME_PREFIX_BYTES;
    this.headEnd = this.tailAt = this.headAt + bytes.readUInt32BE(start);
  }

  get hasFields(): boolean {
    return this.headAt < this.headEnd;
  }

  get tailBytes(): number {
    return this.end - this.tailAt;
  }

  type(): Frame['type'] {
    const type = this.hasFields && TYPES.get(this.bytes[this.headAt++]!);
    if (!type) throw new MalformedError('unknown type of message');
    return type;
  }

  count(max = MAX_COUNTER): number {
    if (this.headAt + FIELD_BYTES > this.headEnd) throw new MalformedError('a message lacks a field');
    this.headAt += FIELD_BYTES;
    return asCounter(this.bytes.readUIntBE(this.headAt - FIELD_BYTES, FIELD_BYTES), max);
  }

  flag(): boolean {
    return this.count(1) === 1;
  }

  tail(length = this.tailBytes): Buffer {
    this.tailAt += length;
    return length === 0 ? NO_BYTES : this.bytes.subarray(this.tailAt - length, this.tailAt);
  }
}

/** `bytes[start, end)` is one whole frame. */
export function decodeFrame(bytes: Buffer, start: number, end: number): Frame {
  const unread = new Unread(bytes, start, end);
  const frame = readMessage(unread);
  if (unread.hasFields || unread.tailBytes > 0) throw new MalformedError('bytes follow the end of a message');
  return frame;
}

function readMessage(next: Unread): Frame {
  const type = next.type();
  if (type === 'keepalive') return { type };
  if (type === 'offer') return { type, level: next.count() };
  if (type === 'sighting') return readSighting(next);
  const term = next.count(MAX_TERM);
  switch (type) {
    case 'append':
      return readAppend(next, term);
    case 'append-ack':
    case 'sync-report':
      return { type, term, index: next.count() };
    case 'append-reject':
      return { type, term, prevIndex: next.count(), hintIndex: next.count(), hintTerm: next.count() };
    case 'heartbeat':
      return readHeartbeat(next, term);
    case 'heartbeat-reply':
      return readHeartbeatReply(next, term);
    case 'lease-release':
      return { type, term, throughMs: next.count() };
    case 'pre-vote':
      return { type, term, lastIndex: next.count(), lastTerm: next.count() };
    case 'vote':
      return { type, term, lastIndex: next.count(), lastTerm: next.count(), forced: next.flag() };
    case 'pre-vote-reply':
    case 'vote-reply':
      return { type, term, granted: next.flag() };
    case 'timeout-now':
    case 'ping':
    case 'stale-term':
      return { type, term };
    case 'stall':
      return { type, term, durationMs: next.count(MAX_STALL_MS) };
    case 'read-index':
      return { type, term, round: next.count() };
    case 'read-index-reply':
      return { type, term, round: next.count(), index: next.count() };
    case 'sync':
      return { type, term, index: next.count(), isUrgent: next.flag() };
    case 'snapshot-start': {
      const meta = asSnapshotMeta(unpack(next.tail()));
      if (meta.term > term) throw new MalformedError('a snapshot is of a later term than its sender');
      return { type, term, transfer: next.count(), meta };
    }
    case 'snapshot-part':
      return { type, term, transfer: next.count(), part: next.count(), chunk: next.tail() };
    case 'snapshot-ack':
      return { type, term, transfer: next.count(), part: next.count(), accepted: next.flag() };
  }
}

function readLease(next: Unread): LeaseTerms | undefined {
  return next.hasFields ? { askedAtMs: next.count(), durationMs: next.count(MAX_LEASE_MS) } : undefined;
}

function readHeartbeat(next: Unread, term: number): Heartbeat {
  const commitIndex = next.count();
  const readRound = next.count();
  const stated = next.hasFields ? { nextInMs: next.count(), graceMs: next.count() } : undefined;
  const schedule = stated?.graceMs ? stated : undefined;
  const lease = readLease(next);
  if (stated && !schedule && (stated.nextInMs > 0 || !lease)) throw new MalformedError('a schedule has no grace');
  return { type: 'heartbeat', term, commitIndex, readRound, lease, schedule };
}

function readHeartbeatReply(next: Unread, term: number): HeartbeatReply {
  const readRound = next.count();
  const index = next.count();
  return { type: 'heartbeat-reply', term, readRound, index, isLoading: next.flag(), lease: readLease(next) };
}

function readSighting(next: Unread): Sighting {
  const id = asNodeId(next.count());
  const address = next.tailBytes <= MAX_ADDRESS_BYTES ? next.tail().toString('latin1') : '';
  if (!parseAddress(address)) throw new MalformedError('a sighting has no valid address');
  return { type: 'sighting', id, address };
}

function readAppend(next: Unread, term: number): Append {
  const prevIndex = next.count();
  const prevTerm = next.count(term);
  const commitIndex = next.count();
  const entries: Entry[] = [];
  while (next.hasFields) {
    const entryTerm = next.count(term);
    if (entryTerm < (entries.at(-1)?.term ?? prevTerm)) throw new MalformedError('the terms of entries fall');
    const index = asCounter(prevIndex + 1 + entries.length);
    entries.push(decodeEntry(index, entryTerm, next.count(), next.tail(next.count(next.tailBytes))));
  }
  return { type: 'append', term, prevIndex, prevTerm, entries, commitIndex };
}

/** Only a node that speaks this wire version runs the feature level, so an older one is kept out of such a group. */
export function oldestWireVersionAt(featureLevel: number): number {
  return featureLevel > FIRST_FEATURE_LEVEL ? 2 : OLDEST_WIRE_VERSION;
}
