import type { Leader } from '../../../raft/core/leader.js';
import { describeSlots } from '../../../shardgroups/group-record.js';
import { FENCED, STABLE } from '../../../shardgroups/moves/move-state.js';
import type { OutgoingMove } from '../../../shardgroups/moves/records.js';
import { rangeAt, rangesOf, type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import { isWrittenOff, type Tombstones } from '../../../shardgroups/tombstones.js';
import type { LocalGroup } from '../../group/local-group.js';
import { type NodeEnvironment, randomHex } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import { ExportContext } from './export-context.js';
import { Importer } from './importer.js';
import { exportKeys, type KeyRequest, recoverKeys } from './key-export.js';
import { Reservations } from './reservations.js';
import { finishedExport, SlotExport } from './slot-export.js';
import { SourceChecks } from './source-checks.js';
import { requireFitTarget, silenceOf } from './targets.js';

const MAX_OUTGOING_MOVES = 64;
export const NAME_DIGITS = 40;
/** In election timeouts: how long `CLUSTER SETSLOT … NODE` waits for the hand-over that it starts. */
const HAND_OVER_PATIENCE = 5;

export interface MoveRequest {
  readonly targetId: string;
  readonly ranges: readonly SlotRange[];
  readonly replaces?: boolean;
}

/** Starts moves, and on the leader keeps work going for every move and locked key that the log has. */
export class Migrations {
  readonly importer: Importer;
  readonly reservations: Reservations;
  readonly sourceChecks: SourceChecks;
  /** By the move's name. */
  readonly exports = new Map<string, SlotExport>();
  /** The attempts of key transfers that something is at work on. */
  readonly busyTransfers = new Set<number>();
  /** Every attempt below this has ended in a committed entry. */
  settledBelow = 0;
  private context: ExportContext | undefined;
  private checkedTombstones: Tombstones | undefined;
  /** What `settledBelow` becomes once the log has committed through `index`. */
  private unsettled: { readonly index: number; readonly attempt: number } | undefined;

  constructor(
    private readonly local: LocalGroup,
    private readonly env: NodeEnvironment,
  ) {
    this.importer = new Importer(local, env);
    this.reservations = new Reservations(local, env);
    this.sourceChecks = new SourceChecks(local, env);
  }

  /** For an action of the leader. Throws while the group may neither take nor give slots or keys. */
  requireInService(): void {
    this.local.recovery.requireOver();
    const { dismissal } = this.local.lostSlots;
    if (dismissal)
      throw new CommandError(`ERR This node serves no slots: ${dismissal}. Stop it, and empty its directory`);
  }

  /** Step 1 on the source. The rest goes on in the background. */
  begin(requests: readonly MoveRequest[], timeoutMs: number): Promise<void> {
    const { batcher, state } = this.local.replica;
    return batcher.asLeader(() => {
      this.requireInService();
      if (state.moves.outgoing.size + requests.length > MAX_OUTGOING_MOVES) {
        throw new CommandError(`ERR A shardgroup runs ${MAX_OUTGOING_MOVES} moves at a time at most`);
      }
      for (const request of requests) this.check(request);
      const outgoing = requests.map((request) => this.newMove(request, timeoutMs));
      batcher.change({ type: 'moves', patch: { outgoing } });
    });
  }

  /** A fenced move is past cancelling. Resolves to how many were. */
  cancel(): Promise<number> {
    const { batcher, state } = this.local.replica;
    return batcher.asLeader(() => {
      const cancelled = [...state.moves.outgoing.values()].filter(({ isFenced }) => !isFenced);
      const nowMs = this.env.clock.wallMs();
      const finished = cancelled.map((move) =>
        finishedExport(move, 'cancelled', '', nowMs, this.exports.get(move.name) ?? { keys: 0, bytes: 0 }),
      );
      const dropOutgoing = cancelled.map(({ name }) => name);
      if (cancelled.length > 0) batcher.change({ type: 'moves', patch: { dropOutgoing, finished } });
      return cancelled.length;
    });
  }

  /** Ends a key-by-key migration with steps 3 to 5 of a move, so that the slot has one owner throughout. */
  async handOverEmptySlot(slot: number, targetId: string): Promise<void> {
    const { batcher, state, core } = this.local.replica;
    const silence = await silenceOf(this.local, targetId, this.env);
    const name = await batcher.asLeader(() => {
      this.requireInService();
      const running = [...state.moves.outgoing.values()].find(({ ranges }) => rangeAt(ranges, slot));
      if (running?.targetId === targetId && !running.carriesKeys) return running.name;
      if (state.topology.ownerOf(slot) !== 'ours') return undefined;
      if (running) throw new CommandError(`ERR Slot ${slot} is already moving`);
      this.refuseIfLocked(slot);
      if (state.keyspace.countVisible(slot) > 0) {
        throw new CommandError(
          `ERR Can't assign hashslot ${slot} to a different node while I still hold keys for this hash slot.`,
        );
      }
      if ((state.moves.open.get(slot)?.peerId ?? targetId) !== targetId) {
        throw new CommandError(`ERR Slot ${slot} is migrating to another shardgroup, which may hold its keys`);
      }
      // Only the target can lift a fence.
      if (silence) throw new CommandError(`ERR Slot ${slot} was not handed over: ${silence}`);
      const attempt = state.moves.nextAttempt(core.term);
      const move = {
        ...this.newMove({ targetId, ranges: rangesOf([slot]) }, 0),
        attempt,
        isFenced: true,
        carriesKeys: false,
      };
      batcher.change({ type: 'moves', patch: { lastAttempt: attempt, outgoing: [move] } });
      return move.name;
    });
    if (name === undefined) return;
    const work = this.exports.get(name);
    const timeoutMs = HAND_OVER_PATIENCE * this.env.settings.electionTimeoutMs;
    const isOver = await this.env.turns.waitFor(() => !state.moves.outgoing.has(name), timeoutMs);
    const isKept =
      isOver && (await batcher.asLeader(() => state.topology.ownerOf(slot) === 'ours').catch(() => undefined));
    if (!isOver || isKept === undefined)
      throw new CommandError(`TIMEOUT the hand-over of slot ${slot} goes on by itself`);
    if (isKept)
      throw new CommandError(`ERR Slot ${slot} was not handed over: ${work?.failure || 'it was interrupted'}`);
  }

  async exportKeys(request: KeyRequest): Promise<boolean> {
    const leader =
      this.local.replica.raft.workingLeader ?? (await this.local.replica.batcher.asLeader((working) => working));
    return exportKeys(this.contextOf(leader), request);
  }

  isLocked(slot: number, keys: readonly Buffer[]): boolean {
    const locked = [...this.local.replica.state.moves.transfers.values()].flatMap((each) =>
      each.slot === slot ? each.keys : [],
    );
    if (locked.length === 0) return false;
    const names = new Set(locked.map((key) => key.toString('latin1')));
    // A client's key may be too long to become a string.
    const lengths = new Set(locked.map(({ length }) => length));
    return keys.some((key) => lengths.has(key.length) && names.has(key.toString('latin1')));
  }

  refuseIfLocked(slot: number): void {
    if (![...this.local.replica.state.moves.transfers.values()].some((transfer) => transfer.slot === slot)) return;
    throw new CommandError(`TRYAGAIN Keys of slot ${slot} are on their way to another shardgroup`);
  }

  /** Whether writes to a slot that is being copied must wait for its target to catch up. */
  holdsWriters(slot: number): boolean {
    for (const [name, { copy }] of this.exports) {
      if (copy?.holdsWriters && rangeAt(this.local.replica.state.moves.outgoing.get(name)?.ranges ?? [], slot))
        return true;
    }
    return false;
  }

  /** Called in every turn, between batches. */
  run(): void {
    const { moves } = this.local.replica.state;
    const leader = this.local.replica.raft.workingLeader;
    if (moves.open.size === 0) this.sourceChecks.close();
    if (!leader || this.local.recovery.isUnderWay) return;
    const context = this.contextOf(leader);
    if (moves.incoming.size > 0) this.importer.dropAbandoned();
    if (moves.open.size > 0) this.closeOrphanedSlots();
    if (moves.outgoing.size + moves.transfers.size === 0) return;
    this.noteSettled();
    for (const { name, targetId } of moves.outgoing.values()) {
      if (this.exports.has(name)) continue;
      const work = new SlotExport(context, name, targetId);
      this.exports.set(name, work);
      this.supervise(work.run(), () => this.exports.get(name) === work && this.exports.delete(name));
    }
    for (const transfer of moves.transfers.values()) {
      if (this.busyTransfers.has(transfer.attempt)) continue;
      this.busyTransfers.add(transfer.attempt);
      this.supervise(recoverKeys(context, transfer), () => this.busyTransfers.delete(transfer.attempt));
    }
  }

  /** Calls off key-by-key migrations with groups that were written off, once no lock or fence is left of them. */
  private closeOrphanedSlots(): void {
    const { moves, topology } = this.local.replica.state;
    if (this.checkedTombstones === topology.tombstones) return;
    const orphaned = [...moves.open.values()].filter(({ peerId }) => isWrittenOff(peerId, topology.tombstones));
    const locked = new Set([...moves.transfers.values()].map(({ slot }) => slot));
    const close = orphaned.map(({ slot }) => slot).filter((slot) => moves.modeOf(slot) !== FENCED && !locked.has(slot));
    if (close.length > 0) this.local.replica.batcher.change({ type: 'moves', patch: { close } });
    if (close.length === orphaned.length) this.checkedTombstones = topology.tombstones;
  }

  private contextOf(leader: Leader): ExportContext {
    if (this.context?.leader === leader) return this.context;
    this.context = new ExportContext(this.local, leader, this.env);
    this.exports.clear();
    this.importer.forgetTimes();
    this.unsettled = this.checkedTombstones = undefined;
    return this.context;
  }

  /** A target forgets its decisions below this, so an end that could still be lost must not count. */
  private noteSettled(): void {
    const { log } = this.local.replica.core;
    if (this.unsettled && this.unsettled.index > log.commitIndex) return;
    this.settledBelow = Math.max(this.settledBelow, this.unsettled?.attempt ?? 0);
    this.unsettled = { index: log.lastIndex, attempt: this.local.replica.state.moves.oldestUnsettledAttempt };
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
    const { topology, moves } = this.local.replica.state;
    requireFitTarget(this.local, targetId);
    const foreign = [...slotsIn(ranges)].filter((slot) => topology.ownerOf(slot) !== 'ours');
    if (foreign.length > 0)
      throw new CommandError(`ERR This shardgroup does not own ${describeSlots(rangesOf(foreign))}`);
    const moving = [...slotsIn(ranges)].filter((slot) => moves.modeOf(slot) !== STABLE);
    if (moving.length > 0)
      throw new CommandError(`ERR A move of ${describeSlots(rangesOf(moving))} is already under way`);
  }

  private newMove({ targetId, ranges, replaces = false }: MoveRequest, timeoutMs: number): OutgoingMove {
    const createdAtMs = this.env.clock.wallMs();
    const name = randomHex(this.env.random, NAME_DIGITS);
    const deadlineMs = timeoutMs > 0 ? createdAtMs + timeoutMs : 0;
    return {
      name,
      targetId,
      ranges: [...ranges],
      attempt: 0,
      isFenced: false,
      carriesKeys: true,
      replaces,
      createdAtMs,
      deadlineMs,
    };
  }
}
