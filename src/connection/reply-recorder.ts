import type { ByteWriter } from '../protocol/byte-writer.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { Fifo } from '../protocol/fifo.js';
import { RECORD_HEAD_BYTES, RecordWriter } from '../protocol/reply-records.js';
import type { Batcher, Trailer } from '../replication/batcher.js';
import type { Replica } from '../replication/replica.js';

/** A reply of this size is kept whatever else is, since the bound on requests in flight bounds those. */
const SMALL_REPLY_BYTES = 256;
/** Room in the entry for the change that carries a session's records. */
const CHANGE_BYTES = 192;
const ANY_SLOT = -1;

/** The reply to a request that changed nothing. */
interface Unlogged {
  readonly number: number;
  readonly sequence: number;
  /** A later write to this slot could change it. Negative if a write to any could. */
  readonly slot: number;
  buffer: Buffer;
  readonly start: number;
  readonly end: number;
  /** The one before it in its sequence. */
  earlier: Unlogged | undefined;
}

/**
 * Logs the replies of one proxy's connection, each in the entry that has its request's effects. So a request without a
 * record has changed nothing, and the proxy may send it again.
 *
 * That would be wrong for a read that its client sent ahead of a write, which would then see that write. So replies that
 * are not logged stay here until the proxy has seen them, and a write takes those of its client and slot along.
 */
export class ReplyRecorder implements Trailer {
  /** The proxy has the replies through this number. */
  seenThrough = 0;
  private readonly records = new RecordWriter();
  private lastNumber = 0;
  private readonly unlogged = new Fifo<Unlogged>();
  private readonly latestOfSequence = new Map<number, Unlogged>();

  constructor(
    readonly sessionId: number,
    private readonly replica: Replica,
    /** For all sessions of the group together. */
    private readonly maxKeptBytes: number,
  ) {}

  noteSeen(seenThrough: number): void {
    const { unlogged, latestOfSequence } = this;
    this.seenThrough = seenThrough;
    for (let reply = unlogged.first; reply && reply.number <= seenThrough; reply = unlogged.first) {
      unlogged.shift();
      reply.buffer = NO_BYTES;
      reply.earlier = undefined;
      if (latestOfSequence.get(reply.sequence) === reply) latestOfSequence.delete(reply.sequence);
    }
  }

  /** For a request that changed nothing. Its reply is what `writer` has from `offset` on, which never changes. */
  hold(number: number, sequence: number, slot: number, writer: ByteWriter, offset: number): void {
    const { buffer, start, end } = writer;
    const earlier = this.latestOfSequence.get(sequence);
    const reply = { number, sequence, slot, buffer, start: start + offset, end, earlier };
    this.unlogged.push(reply);
    this.latestOfSequence.set(sequence, reply);
  }

  /** For a request whose effects are in the open batch. */
  record(number: number, sequence: number, slot: number, writer: ByteWriter, offset: number): void {
    if (this.latestOfSequence.size > 0) this.recordEarlier(sequence, slot);
    const start = writer.start + offset;
    this.add(number, writer.buffer, start, this.hasRoomFor(writer.end - start) ? writer.end : start);
    this.lastNumber = number;
  }

  logIn(batcher: Batcher): void {
    const { sessionId: id, seenThrough, lastNumber } = this;
    batcher.change({ type: 'replies', step: 'keep', id, seenThrough, lastNumber }, this.records.take());
  }

  discard(): void {
    this.records.take();
  }

  /** A reply that is recorded counts as given, so whatever came before it and may touch its slot is recorded too. */
  private recordEarlier(sequence: number, writtenSlot: number): void {
    let slot = writtenSlot;
    let later: Unlogged | undefined;
    let reply = this.latestOfSequence.get(sequence);
    for (; reply && reply.number > this.seenThrough; reply = reply.earlier) {
      if (slot >= 0 && reply.slot >= 0 && reply.slot !== slot) {
        later = reply;
        continue;
      }
      if (reply.slot < 0) slot = ANY_SLOT;
      if (this.hasRoomFor(reply.end - reply.start)) this.add(reply.number, reply.buffer, reply.start, reply.end);
      if (later) later.earlier = reply.earlier;
      else if (reply.earlier && reply.earlier.number > this.seenThrough)
        this.latestOfSequence.set(sequence, reply.earlier);
      else this.latestOfSequence.delete(sequence);
    }
  }

  private hasRoomFor(bytes: number): boolean {
    if (bytes <= SMALL_REPLY_BYTES) return true;
    const { batcher, state } = this.replica;
    const neededBytes = bytes + RECORD_HEAD_BYTES + CHANGE_BYTES;
    return (
      neededBytes <= batcher.roomBytes &&
      neededBytes <= this.maxKeptBytes - state.keptReplies.bytes - batcher.trailerBytes
    );
  }

  private add(number: number, reply: Buffer, start: number, end: number): void {
    const { batcher } = this.replica;
    const { length } = this.records;
    if (length === 0) batcher.addTrailer(this, CHANGE_BYTES);
    this.records.add(number, reply, start, end);
    batcher.trailerBytes += this.records.length - length;
  }
}
