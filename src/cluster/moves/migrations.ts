import type { Leader } from '../../../raft/core/leader.js';
import { describeSlots } from '../../../shardgroups/group-record.js';
import { FENCED, STABLE } from '../../../shardgroups/moves/move-state.js';
import { finishedExport, type OutgoingMove } from '../../../shardgroups/moves/records.js';
import { rangeAt, rangesOf, rangesWhere, type SlotRange } from '../../../shardgroups/slots.js';
import { isWrittenOff, type Tombstones } from '../../../shardgroups/tombstones.js';
import { TOKENS_LEVEL } from '../../keyspace/tokens.js';
import { type NodeEnvironment, randomHex } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import { NotLeaderError } from '../../protocol/refusals.js';
import type { Replica } from '../../replication/replica.js';
import { requireInService } from '../in-service.js';
import { Attempts } from './attempts.js';
import { ExportContext, type SourceParts } from './export-context.js';
import type { Importer } from './importer.js';
import { exportKeys, type KeyRequest, recoverKeys } from './key-export.js';
import { refuseIfAwaitingTokens, refuseIfLocked } from './open-slots.js';
import { SlotExport } from './slot-export.js';
import { SourceChecks } from './source-checks.js';
import { requireFitTarget, whyUnreachable } from './targets.js';
import { recallTokens } from './token-recall.js';

/*
 * Data passes from one group, the *source*, to another, the *target*, in two ways. A *move* takes whole slots at once
 * (slot-export.ts). A *key-by-key migration* is Redis's way: both sides open the slot, `MIGRATE` sends its keys
 * (key-export.ts), and a move of the empty slot ends it. importer.ts is the target's side of both.
 *
 * A command only logs what is wanted. In every turn the leader compares the log's rows with the work that it has
 * running, and starts what is missing, so a new leader carries on where the old one stopped.
 */

const MAX_OUTGOING_MOVES = 64;
/** Each has a connection. */
const MAX_RECALLS_AT_ONCE = 64;
export const NAME_DIGITS = 40;
/** How long `CLUSTER SETSLOT … NODE` waits for the ownership transfer that it starts. */
const OWNERSHIP_TRANSFER_ELECTION_TIMEOUTS = 5;

export interface MoveRequest {
  readonly targetId: string;
  readonly ranges: readonly SlotRange[];
  readonly replaces?: boolean;
  /** With a name, the request is safe to repeat: it starts nothing if a move has had that name. */
  readonly name?: string;
}

/** Starts moves, and on the leader keeps work going for every move and locked key that the log has. */
export class Migrations {
  readonly sourceChecks: SourceChecks;
  /** By the move's name. */
  readonly exports = new Map<string, SlotExport>();
  private readonly replica: Replica;
  private readonly attempts = new Attempts();
  /** The slots whose recall this leader is at work on. */
  private recalling = new Set<number>();
  private context: ExportContext | undefined;
  private checkedTombstones: Tombstones | undefined;

  constructor(
    private readonly parts: SourceParts,
    private readonly importer: Importer,
    private readonly env: NodeEnvironment,
  ) {
    this.replica = parts.replica;
    this.sourceChecks = new SourceChecks(parts.replica, env);
  }

  /** Step 1 on the source. The rest goes on in the background. */
  begin(requests: readonly MoveRequest[], timeoutMs: number): Promise<void> {
    const { batcher, state } = this.replica;
    return batcher.asLeader(() => {
      const known = [...state.moves.outgoing.values(), ...state.moves.finished];
      if (known.some(({ name }) => name === requests[0]?.name)) return;
      requireInService(this.parts);
      if (state.moves.outgoing.size + requests.length > MAX_OUTGOING_MOVES) {
        throw new CommandError(`ERR A shardgroup runs ${MAX_OUTGOING_MOVES} moves at a time at most`);
      }
      for (const request of requests) this.check(request);
      const outgoing = requests.map((request) => this.newMove(request, timeoutMs));
      batcher.change({ type: 'moves', patch: { outgoing } });
    });
  }

  /** Cancels the move of that name, or all. A fenced move is past cancelling. Resolves to how many were. */
  cancel(onlyName?: string): Promise<number> {
    const { batcher, state } = this.replica;
    return batcher.asLeader(() => {
      const cancelled = [...state.moves.outgoing.values()].filter(
        ({ isFenced, name }) => !isFenced && name === (onlyName ?? name),
      );
      const nowMs = this.env.clock.wallMs();
      const finished = cancelled.map((move) =>
        finishedExport(move, 'cancelled', '', nowMs, this.exports.get(move.name)),
      );
      const dropOutgoing = cancelled.map(({ name }) => name);
      if (cancelled.length > 0) batcher.change({ type: 'moves', patch: { dropOutgoing, finished } });
      return cancelled.length;
    });
  }

  /** Ends a key-by-key migration with steps 3 to 5 of a move, so that the slot has one owner throughout. */
  async transferEmptySlot(slot: number, targetId: string): Promise<void> {
    const { batcher, state, core } = this.replica;
    const timeoutMs = OWNERSHIP_TRANSFER_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
    // `redis-cli --cluster fix` hands a slot over right after it has closed it, and does not try again.
    if (state.moves.awaitsTokens(slot)) await this.env.turns.waitFor(() => !state.moves.awaitsTokens(slot), timeoutMs);
    const unreachable = await whyUnreachable(this.replica, targetId, this.env);
    const name = await batcher.asLeader(() => {
      requireInService(this.parts);
      const running = [...state.moves.outgoing.values()].find(({ ranges }) => rangeAt(ranges, slot));
      if (running?.targetId === targetId && !running.carriesKeys) return running.name;
      if (state.topology.ownerOf(slot) !== 'ours') return undefined;
      if (running) throw new CommandError(`ERR Slot ${slot} is already moving`);
      refuseIfLocked(state.moves, slot);
      refuseIfAwaitingTokens(state.moves, rangesOf([slot]));
      const holder = state.keyspace.stores.find((store) => store.countVisible(slot) > 0);
      if (holder) {
        const where = holder.database === 0 ? '' : ` They are in database ${holder.database}.`;
        throw new CommandError(
          `ERR Can't assign hashslot ${slot} to a different node while I still hold keys for this hash slot.${where}`,
        );
      }
      if ((state.moves.open.get(slot)?.peerId ?? targetId) !== targetId) {
        throw new CommandError(`ERR Slot ${slot} is migrating to another shardgroup, which may hold its keys`);
      }
      if (state.keyspace.tokens.countInSlot(slot) > 0) requireFitTarget(state, targetId, TOKENS_LEVEL);
      // Only the target can lift a fence.
      if (unreachable) throw new CommandError(`ERR Slot ${slot} was not handed over: ${unreachable}`);
      const attempt = state.moves.nextAttempt(core.term);
      const move = this.newMove({ targetId, ranges: rangesOf([slot]) }, 0);
      const fenced = { ...move, attempt, isFenced: true, carriesKeys: false };
      batcher.change({ type: 'moves', patch: { lastAttempt: attempt, outgoing: [fenced] } });
      return move.name;
    });
    if (name === undefined) return;
    const work = this.exports.get(name);
    const isOver = await this.env.turns.waitFor(() => !state.moves.outgoing.has(name), timeoutMs);
    const isKept =
      isOver && (await batcher.asLeader(() => state.topology.ownerOf(slot) === 'ours').catch(() => undefined));
    if (!isOver || isKept === undefined)
      throw new CommandError(`TIMEOUT the hand-over of slot ${slot} goes on by itself`);
    if (isKept)
      throw new CommandError(`ERR Slot ${slot} was not handed over: ${work?.failure || 'it was interrupted'}`);
  }

  async exportKeys(request: KeyRequest): Promise<boolean> {
    const leader = this.replica.raft.workingLeader ?? (await this.replica.batcher.asLeader((working) => working));
    // It may have been deposed and elected again while it waited. The work of the new term must then be left alone.
    if (leader !== this.replica.core.leader) throw new NotLeaderError();
    return exportKeys(this.contextOf(leader), request);
  }

  /** Whether writes to a slot that is being copied must wait for its target to catch up. */
  holdsWriters(slot: number): boolean {
    for (const [name, { copy }] of this.exports) {
      if (copy?.holdsWriters && rangeAt(this.replica.state.moves.outgoing.get(name)?.ranges ?? [], slot)) return true;
    }
    return false;
  }

  /** Called in every turn, between batches. */
  run(): void {
    const { core, raft, state } = this.replica;
    const { moves } = state;
    const leader = raft.workingLeader;
    if (moves.open.size === 0) this.sourceChecks.close();
    if (!leader || this.parts.recovery.isUnderWay) return;
    const context = this.contextOf(leader);
    if (moves.incoming.size > 0) this.importer.dropAbandoned();
    if (moves.open.size > 0) this.closeOrphanedSlots();
    if (moves.recalls.size > 0) this.startRecalls(context);
    if (moves.outgoing.size + moves.transfers.size === 0) return;
    this.attempts.noteSettled(core.log, moves);
    for (const { name, targetId } of moves.outgoing.values()) {
      if (this.exports.has(name)) continue;
      const work = new SlotExport(context, name, targetId);
      this.exports.set(name, work);
      this.supervise(work.run(), () => this.exports.get(name) === work && this.exports.delete(name));
    }
    const { busyTransfers } = this.attempts;
    for (const transfer of moves.transfers.values()) {
      if (busyTransfers.has(transfer.attempt)) continue;
      busyTransfers.add(transfer.attempt);
      this.supervise(recoverKeys(context, transfer), () => busyTransfers.delete(transfer.attempt));
    }
  }

  private startRecalls(context: ExportContext): void {
    const { recalling } = this;
    for (const recall of this.replica.state.moves.recalls.values()) {
      if (recalling.size >= MAX_RECALLS_AT_ONCE) return;
      if (!recall.isDue || recalling.has(recall.slot)) continue;
      recalling.add(recall.slot);
      this.supervise(recallTokens(context, recall), () => recalling.delete(recall.slot));
    }
  }

  /** Calls off key-by-key migrations with groups that were written off, once no lock or fence is left of them. */
  private closeOrphanedSlots(): void {
    const { moves, topology } = this.replica.state;
    if (this.checkedTombstones === topology.tombstones) return;
    const orphaned = [...moves.open.values()].filter(({ peerId }) => isWrittenOff(peerId, topology.tombstones));
    const locked = new Set([...moves.transfers.values()].map(({ slot }) => slot));
    const close = orphaned.map(({ slot }) => slot).filter((slot) => moves.modeOf(slot) !== FENCED && !locked.has(slot));
    if (close.length > 0) this.replica.batcher.change({ type: 'moves', patch: { close } });
    if (close.length === orphaned.length) this.checkedTombstones = topology.tombstones;
  }

  private contextOf(leader: Leader): ExportContext {
    if (this.context?.leader === leader) return this.context;
    this.context = new ExportContext(this.parts, leader, this.attempts, this.env);
    this.exports.clear();
    this.recalling = new Set();
    this.importer.forgetTimes();
    this.attempts.unsettled = this.checkedTombstones = undefined;
    return this.context;
  }

  /** Work that a lost leadership or a timeout ends is started again by whoever leads. */
  private supervise(work: Promise<void>, onEnd: () => void): void {
    work
      .catch((error: unknown) => error instanceof CommandError || this.env.fail(error))
      .finally(() => {
        onEnd();
        this.env.turns.wakeIn(this.env.settings.reconnectIntervalMs);
      });
  }

  private check({ targetId, ranges }: MoveRequest): void {
    const { topology, moves } = this.replica.state;
    requireFitTarget(this.replica.state, targetId);
    const foreign = rangesWhere(ranges, (slot) => topology.ownerOf(slot) !== 'ours');
    if (foreign.length > 0) throw new CommandError(`ERR This shardgroup does not own ${describeSlots(foreign)}`);
    const moving = rangesWhere(ranges, (slot) => moves.modeOf(slot) !== STABLE);
    if (moving.length > 0) throw new CommandError(`ERR A move of ${describeSlots(moving)} is already under way`);
    refuseIfAwaitingTokens(moves, ranges);
  }

  private newMove(
    { targetId, ranges, replaces = false, name: givenName }: MoveRequest,
    timeoutMs: number,
  ): OutgoingMove {
    const createdAtMs = this.env.clock.wallMs();
    const name = givenName ?? randomHex(this.env.random, NAME_DIGITS);
    const deadlineMs = timeoutMs > 0 ? createdAtMs + timeoutMs : 0;
    const unstarted = { attempt: 0, isFenced: false, carriesKeys: true };
    return { name, targetId, ranges: [...ranges], ...unstarted, replaces, createdAtMs, deadlineMs };
  }
}
