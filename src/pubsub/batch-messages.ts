import type { EffectWriter } from '../commands/effects.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import { Fifo } from '../protocol/fifo.js';
import type { Rider } from '../replication/batcher.js';
import type { Ticket } from '../replication/gate.js';
import type { Replica } from '../replication/replica.js';
import { logMetadata } from '../state/metadata-change.js';
import { MESSAGES_LEVEL, type MessagesChange } from '../state/sections/messages.js';
import type { Census } from './census.js';
import { listedBytes, writeMessage } from './message-list.js';
import type { Publication } from './subscriptions.js';

const MAX_BATCH_BYTES = 32 * 1024 * 1024;
/** Not counting keyspace notifications. Each may become a request of its own, which takes heap. */
const MAX_BATCH_PUBLICATIONS = 16_384;
/** More than the effect takes beside its messages. */
const EFFECT_OVERHEAD_BYTES = 256;

/** The messages of a closed batch. `change` is undefined if they were not logged. */
export interface SealedMessages {
  readonly ticket: Ticket;
  readonly list: Buffer;
  readonly change: MessagesChange | undefined;
}

/**
 * Gathers the messages that the open batch publishes: those of transactions and scripts, and keyspace notifications for
 * standalone ports. They go into the batch's entry as its last effect, so that they outlive the leader as its writes do.
 */
export class BatchMessages implements Rider {
  /** Oldest first, until the fate of each is known. */
  readonly sealed = new Fifo<SealedMessages>();
  readonly maxBytes: number;
  publishedCount = 0;
  private readonly out = new ByteWriter();
  /** The latest messages, which happen together or not at all, and where they start. */
  private run: { readonly fate: { readonly isUndone?: boolean }; readonly start: number } | undefined;
  private isFull = false;
  private mustLog = false;
  private leavesGroup = false;

  constructor(
    private readonly replica: Replica,
    private readonly census: Census,
    private readonly env: NodeEnvironment,
  ) {
    this.maxBytes = Math.min(MAX_BATCH_BYTES, Math.floor(env.memory.clientBytes / 4));
  }

  get length(): number {
    return this.out.length;
  }

  get heldPublications(): number {
    return Math.min(this.publishedCount, MAX_BATCH_PUBLICATIONS);
  }

  /**
   * Copies the message, or returns false if the batch has no room for it, and then for any later one. Unless one `mustLog`,
   * a batch that writes nothing gets no entry for the sake of its messages.
   */
  add(publication: Publication, mustLog: boolean): boolean {
    const { batcher } = this.replica;
    const { kind, channel } = publication;
    const fate = batcher.fate!;
    if (fate !== this.run?.fate) {
      this.dropUndone();
      this.run = { fate, start: this.out.length };
    }
    batcher.rider = this;
    this.isFull ||= this.out.length + listedBytes(publication) > this.maxBytes;
    if (this.isFull || (kind !== 'event' && ++this.publishedCount > MAX_BATCH_PUBLICATIONS)) return false;
    writeMessage(this.out, publication);
    this.mustLog ||= mustLog;
    this.leavesGroup ||= kind !== 'shard' || this.census.nodesOnShard(channel).length > 0;
    return true;
  }

  beforeSeal(ticket: Ticket, effects: EffectWriter): void {
    const { raft, state, batcher } = this.replica;
    this.dropUndone();
    const list = this.out.take();
    const isWorthLogging = this.mustLog || effects.length > 0;
    const fits = effects.length + list.length + EFFECT_OVERHEAD_BYTES <= effects.maxBytes;
    const mayLog =
      ticket.leader !== undefined && raft.workingLeader !== undefined && state.featureLevel >= MESSAGES_LEVEL;
    const change = list.length > 0 && isWorthLogging && fits && mayLog ? this.describe() : undefined;
    this.run = undefined;
    this.publishedCount = 0;
    this.isFull = this.mustLog = this.leavesGroup = false;
    // A deposed leader may never learn the fate of its last entries, and the misses of its reads would pile up behind them.
    if (list.length === 0 || (!ticket.leader && this.sealed.first?.change)) return;
    if (change) logMetadata(effects, change, list);
    batcher.gate.hold(ticket, list.length);
    this.sealed.push({ ticket, list, change });
  }

  /** A group of the first release cannot tell a repeat. While there is one, only this leader tells the other groups. */
  private describe(): MessagesChange {
    let isForAll = this.leavesGroup;
    for (const { featureLevel = 0 } of this.replica.state.topology.linked.values())
      isForAll &&= featureLevel >= MESSAGES_LEVEL;
    return { type: 'messages', wallMs: Math.max(0, Math.floor(this.env.clock.wallMs())), isForAll };
  }

  private dropUndone(): void {
    if (this.run?.fate.isUndone) this.out.truncate(this.run.start);
  }
}
