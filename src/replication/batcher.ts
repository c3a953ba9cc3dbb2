import { MalformedError } from '../../raft/codec/codec.js';
import { MAX_ENTRY_BYTES } from '../../raft/core/entry.js';
import { invariant } from '../../raft/core/invariant.js';
import type { Leader } from '../../raft/core/leader.js';
import { NO_NODE } from '../../raft/core/membership.js';
import type { RaftNode } from '../../raft/runtime/raft-node.js';
import { LinkRefusedError } from '../../shardgroups/exchange.js';
import type { Blocking, Wait } from '../commands/blocking.js';
import type { DataCommand } from '../commands/definition.js';
import { EffectWriter } from '../commands/effects.js';
import { keepReply, type Use } from '../commands/once/kept-reply.js';
import { UndoLog } from '../keyspace/undo-log.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Argv } from '../protocol/argv.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { CommandError } from '../protocol/errors.js';
import { NotLeaderError } from '../protocol/refusals.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import { logMetadata } from '../state/metadata-change.js';
import type { ReplicatedState } from '../state/replicated-state.js';
import type { MetadataChange } from '../state/sections/sections.js';
import { Gate, Ticket } from './gate.js';

/** A batch is closed once its effects reach this size. One command's effects are never split. */
const ENTRY_TARGET_BYTES = 256 * 1024;
// At any of these bounds the leader runs no more commands, and so stops reading from their clients.
const MAX_UNSETTLED_LOG_BYTES = 32 * 1024 * 1024;
const MAX_HELD_REPLY_BYTES = 128 * 1024 * 1024;
const MAX_HELD_TICKETS = 8192;
/** In election timeouts: how long a command waits for a leader. */
export const LEADER_WAIT_ELECTION_TIMEOUTS = 2;
/** What a waiting callback counts for among the held replies. */
const CALLBACK_BYTES = 512;
const SWEEP_INTERVAL_MS = 100;

type Outcome<T> = { readonly value: T } | { readonly error: Error };

/** Gathers something over the commands of a batch, and logs it behind their effects. */
export interface Trailer {
  logIn(batcher: Batcher): void;
  discard(): void;
}

/** Gathers beside the open batch on any node. Unlike a trailer it may stay out of the log, and chooses once all else is in. */
export interface Rider {
  readonly length: number;
  /** How many commands have given it something that they would give again if they ran twice. */
  readonly publishedCount: number;
  beforeSeal(ticket: Ticket, effects: EffectWriter): void;
}

/**
 * The write path. A command runs at once, and what it changed is written down as its *effects*: commands that replay to
 * the same state anywhere. All commands since the last `seal` form one *batch*, which becomes at most one log entry, and
 * whose replies wait at the gate under one ticket. So a batch happens whole or not at all.
 */
export class Batcher {
  readonly gate: Gate;
  /** Each sees every payload that this node logs as leader, before it has committed. */
  readonly taps = new Set<(payload: Buffer) => void>();
  /** The time by which a follower's next read finds keys overdue. */
  readClockMs = 0;
  /** A script or a transaction of the open batch has met the ceiling of the node's memory, and is about to be undone. */
  isOutOfMemory = false;
  /** What the open batch's trailers will add to its entry. Each raises it as it gathers. */
  trailerBytes = 0;
  private readonly trailers: Trailer[] = [];
  /** For the open batch only. */
  rider: Rider | undefined;
  private readonly effects = new EffectWriter(MAX_ENTRY_BYTES);
  private batch: Ticket | undefined;
  /** While a script or a transaction can be undone: how long the batch's effects were at its start, and whether it was taken back. */
  private undoable: { readonly effectBytes: number; isUndone: boolean } | undefined;
  private batchStartIndex = 0;
  private batchWallMs = 0;
  private sweepDueMs = 0;

  constructor(
    private readonly raft: RaftNode,
    private readonly state: ReplicatedState,
    private readonly env: NodeEnvironment,
  ) {
    this.gate = new Gate(raft.core, env.clock, raft.leaseClock, env.settings, env.noteRarePath);
  }

  get isSaturated(): boolean {
    const { log } = this.raft.core;
    return (
      this.raft.holdsCommands ||
      this.gate.heldBytes > MAX_HELD_REPLY_BYTES ||
      this.gate.heldTickets > MAX_HELD_TICKETS ||
      log.bytesBetween(Math.min(log.commitIndex, log.durableIndex), log.lastIndex) > MAX_UNSETTLED_LOG_BYTES
    );
  }

  /** The entry that holds the last write so far, or that will once the open batch is closed. */
  get headIndex(): number {
    return this.raft.applier.index + (this.effects.length > 0 ? 1 : 0);
  }

  get openEffectBytes(): number {
    return this.effects.length;
  }

  /** Within one batch, it rises with each command that writes or publishes. */
  get changeMark(): number {
    return this.effects.length + (this.rider?.publishedCount ?? 0);
  }

  /** What the open batch's entry can still take. */
  get roomBytes(): number {
    return this.effects.maxBytes - this.effects.length - this.trailerBytes;
  }

  /** Whether the open batch has outgrown an entry, or the node's memory. Unless its last command is undone, none of it will happen. */
  get isOverfull(): boolean {
    return this.roomBytes < 0 || this.isOutOfMemory;
  }

  get overfullError(): string {
    if (this.isOutOfMemory) return "OOM The writes do not fit in the node's memory, and none was kept";
    return `ERR The writes take over ${this.effects.maxBytes} bytes in the log, and none was kept; send fewer at a time`;
  }

  /** The ticket of the batch that the next command joins. Its reply must not leave before the ticket's verdict. */
  ticket(): Ticket {
    if (!this.batch) {
      this.batch = new Ticket();
      this.batch.leader = this.raft.workingLeader;
      this.batchStartIndex = this.raft.applier.index;
      this.batchWallMs = this.env.clock.wallMs();
    }
    return this.batch;
  }

  /** Runs a command as the working leader if this node is that, and else on its own copy, which may be behind. */
  run(
    database: number,
    command: DataCommand,
    argv: Argv,
    reply: ReplyWriter,
    blocking: Blocking,
    resumed?: Wait,
  ): Wait | undefined {
    const { executor } = this.state;
    executor.select(database);
    if (this.join()) return executor.lead(command, argv, reply, this.batchWallMs, this.effects, blocking, resumed);
    return executor.read(command, argv, reply, this.readClockMs, blocking, resumed);
  }

  /** Like `run`, for a part of a transaction: it does not block, and `maxmemory` does not stop it. */
  runAdmitted(database: number, command: DataCommand, argv: Argv, reply: ReplyWriter): void {
    const { executor } = this.state;
    executor.select(database);
    if (!this.join()) executor.read(command, argv, reply, this.readClockMs);
    else if (!executor.leadAdmitted(command, argv, reply, this.batchWallMs, this.effects)) this.isOutOfMemory = true;
  }

  /** For the working leader only. Returns the error for a write of this size, if no room can be made for it. */
  makeRoom(bytes: number): string | undefined {
    this.join();
    return this.state.executor.makeRoom(bytes, this.batchWallMs, this.effects);
  }

  /** For the working leader only. As `keepReply`. */
  keepToken(use: Use, reply: ReplyWriter, replyStart: number): void {
    invariant(this.join(), 'only the working leader stores a token');
    keepReply(this.state.keyspace.tokens, use, reply, replyStart, this.effects);
  }

  typeOf(database: number, key: Buffer): number | undefined {
    this.state.executor.select(database);
    const effects = this.join() ? this.effects : undefined;
    return this.state.executor.typeOf(key, effects ? this.batchWallMs : this.readClockMs, effects);
  }

  /** The same object for changes in a row that happen together or not at all. Undefined in replay, where all has happened. */
  get fate(): object | undefined {
    return this.state.isReplaying ? undefined : (this.undoable ?? this.ticket());
  }

  /** Counts memory that waits for the change that is being made among the held replies. */
  holdUntilCommit(bytes: number): void {
    if (!this.state.isReplaying) this.gate.hold(this.ticket(), bytes);
  }

  /** Calls back once the change that is being made has committed, and never if that is not known to happen. */
  afterCommit(callback: () => void): void {
    if (this.state.isReplaying) {
      if (!this.raft.applier.isRestoring) callback();
      return;
    }
    const ticket = this.ticket();
    const { undoable } = this;
    const onVerdict = () => ticket.verdict === 'open' && !undoable?.isUndone && callback();
    this.gate.watch(ticket, { onVerdict }, CALLBACK_BYTES);
  }

  /** Until `endUndoable`, the writes to keys can be taken back. The batch must stay open. */
  beginUndoable(): void {
    this.undoable = { effectBytes: this.effects.length, isUndone: false };
    this.state.keyspace.context.undo = new UndoLog();
  }

  endUndoable(undoes: boolean): void {
    const { keyspace } = this.state;
    const { undo } = keyspace.context;
    const undoable = this.undoable!;
    keyspace.context.undo = this.undoable = undefined;
    if (!undoes) return;
    undoable.isUndone = true;
    this.isOutOfMemory = false;
    this.effects.truncate(undoable.effectBytes);
    undo!.rollBack(keyspace, (steps) => this.state.executor.expectWork(steps));
  }

  /** For the working leader only, between commands. */
  addTrailer(trailer: Trailer, bytes: number): void {
    this.trailers.push(trailer);
    this.trailerBytes += bytes;
  }

  /** Between commands. Closing the batch does this too. */
  logTrailers(): void {
    for (const trailer of this.trailers.splice(0)) trailer.logIn(this);
    this.trailerBytes = 0;
  }

  /** Called between commands, and never within a transaction. */
  sealIfFull(): void {
    const bytes = this.effects.length + this.trailerBytes + (this.rider?.length ?? 0);
    if (bytes >= ENTRY_TARGET_BYTES || this.isOverfull) this.seal();
  }

  /** Closes the batch. No batch stays open when a turn ends, since the next may find this node deposed. */
  seal(): void {
    const ticket = this.batch;
    if (!ticket) return;
    if (this.trailers.length > 0 && !this.isOverfull) this.logTrailers();
    this.batch = undefined;
    if (this.isOverfull) this.dropBatch();
    this.rider?.beforeSeal(ticket, this.effects);
    this.rider = undefined;
    if (this.effects.length > 0) {
      const payload = this.effects.take(this.batchWallMs);
      this.raft.propose(payload);
      for (const tap of this.taps) tap(payload);
    }
    const entries = this.raft.applier.index - this.batchStartIndex;
    invariant(entries <= 1, 'a batch has one entry at most, and so one fate');
    this.gate.admit(ticket, this.raft.applier, entries === 1);
  }

  /** One slice of active expiry and eviction, if one is due. */
  sweep(): void {
    const nowMs = this.env.clock.monotonicMs();
    if (nowMs < this.sweepDueMs || !this.raft.workingLeader || this.isSaturated) return;
    this.seal();
    const hasMore = this.state.executor.sweep(this.env.clock.wallMs(), this.effects);
    if (this.effects.length > 0) this.ticket();
    this.seal();
    this.sweepDueMs = hasMore ? nowMs : nowMs + SWEEP_INTERVAL_MS - 1;
    if (hasMore) this.env.turns.wake();
  }

  /** For the working leader only. The change joins the open batch, or is refused with CommandError. */
  change(change: MetadataChange, bytes: Buffer = NO_BYTES): void {
    invariant(this.join(), 'only the working leader changes the metadata');
    logMetadata(this.effects, change, bytes, (read) => this.state.change(read, bytes));
  }

  /**
   * Runs `action`, which may log one entry, as a batch of its own once this node is the working leader. Its result
   * or refusal passes the gate like any reply.
   */
  async asLeader<T>(action: (leader: Leader) => T, isReady: (leader: Leader) => boolean = () => true): Promise<T> {
    const { raft, env } = this;
    const done = await env.turns.until(() => {
      const { leaderId, id } = raft.core;
      if (leaderId !== NO_NODE && leaderId !== id) throw new NotLeaderError();
      const leader = raft.workingLeader;
      return leader && isReady(leader) ? this.runAlone(leader, action) : undefined;
    }, LEADER_WAIT_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs);
    if (!done && raft.workingLeader) throw new CommandError('TRYAGAIN Another change of membership is under way');
    if (!done) throw new NotLeaderError();
    const { ticket, outcome } = done;
    if (ticket.verdict === 'held') await new Promise<void>((onVerdict) => this.gate.watch(ticket, { onVerdict }, 0));
    if (ticket.verdict === 'refused') throw new NotLeaderError();
    if (ticket.verdict === 'timeout') throw new CommandError(ticket.timeoutError);
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  }

  /** The last resort, which costs a change of leader. The batch's ticket is then of a lost position, and is refused. */
  private dropBatch(): void {
    this.env.noteRarePath('oversized batch dropped');
    this.env.logger.warn(`dropping writes that take over ${this.effects.maxBytes} bytes, and rebuilding the data`);
    this.effects.truncate(0);
    for (const trailer of this.trailers.splice(0)) trailer.discard();
    this.trailerBytes = 0;
    this.raft.takeBackUnlogged();
  }

  /** Opens a batch if none is open, and returns whether this node leads it. */
  private join(): boolean {
    return this.ticket().leader !== undefined;
  }

  private runAlone<T>(leader: Leader, action: (leader: Leader) => T): { ticket: Ticket; outcome: Outcome<T> } {
    this.seal();
    const ticket = this.ticket();
    try {
      return { ticket, outcome: { value: action(leader) } };
    } catch (error) {
      if (error instanceof CommandError) return { ticket, outcome: { error } };
      if (error instanceof LinkRefusedError || error instanceof MalformedError)
        return { ticket, outcome: { error: new CommandError(`ERR ${error.message}`) } };
      this.env.fail(error);
      throw error;
    } finally {
      this.seal();
    }
  }
}
