import { invariant } from '../../../raft/core/invariant.js';
import { levelRefusal } from '../../../shardgroups/feature-level.js';
import { describeSlots, type SlotClaim, withClaims } from '../../../shardgroups/group-record.js';
import type { MoveAnswer, MoveMessage } from '../../../shardgroups/moves/messages.js';
import { IMPORTING, type MovePatch, STABLE, termOfAttempt } from '../../../shardgroups/moves/move-state.js';
import { type FinishedMove, type IncomingMove, MAX_UNSETTLED_ATTEMPTS } from '../../../shardgroups/moves/records.js';
import { isRecoveryBetween } from '../../../shardgroups/recovery.js';
import { joinRanges, rangeAt, rangesWhere, type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import { isWrittenOff } from '../../../shardgroups/tombstones.js';
import { holdsExactly } from '../../keyspace/loose-keys.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import type { Batcher } from '../../replication/batcher.js';
import type { TokenTimer } from '../../replication/token-timer.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { BACKUP_HOLD, type Backups } from '../backups/backups.js';
import type { Gossip } from '../gossip/gossip.js';
import type { ServiceGuards } from '../in-service.js';
import { readTokens, storeTokens } from './token-export.js';

/*
 * The target's side of every migration. The keys of a move are *staged*: they go through this group's log, but no
 * client sees them until one entry takes the slots. Each attempt is decided once, as taken or never to be taken, and
 * the decision goes into the source's *ledger* in that same entry. A message that is repeated or late finds it there
 * and gets the same answer. Each answer passes the gate, so a decision has committed before the source hears of it.
 */

/** How long staged keys wait for their source's next message. */
const SOURCE_ELECTION_TIMEOUTS = 60;
const NO_ROOM = 'OOM the target shardgroup has no room within its maxmemory';

type Of<Type> = Extract<MoveMessage, { type: Type }>;

/** The parts of a group that have a say in whether it takes slots or keys, or that its answers draw on. */
interface TargetParts extends ServiceGuards {
  readonly gossip: Pick<Gossip, 'records'>;
  readonly backups: Pick<Backups, 'isHolding'>;
  readonly tokenTimer: TokenTimer;
  readonly core: { readonly term: number };
}

function answer(status: MoveAnswer['status'], reason = '', keys = 0): MoveAnswer {
  return { status, reason, keys, records: [] };
}

export class Importer {
  /** By the move's name, as far as this leader has seen. */
  private readonly heardAtMs = new Map<string, number>();

  constructor(
    private readonly state: ReplicatedState,
    private readonly batcher: Batcher,
    private readonly parts: TargetParts,
    private readonly env: NodeEnvironment,
  ) {}

  receive(message: MoveMessage, bytes: Buffer): Promise<MoveAnswer> {
    return this.batcher.asLeader(() => {
      if (message.type === 'recall') return this.giveTokensBack(message);
      const result = this.decide(message, bytes);
      const tookSlots = result.status === 'taken' && message.type !== 'keys';
      return tookSlots ? { ...result, records: this.parts.gossip.records() } : result;
    });
  }

  /** Called on the working leader between batches. Dropping a move is always safe: it can then never be taken. */
  dropAbandoned(): void {
    const { incoming } = this.state.moves;
    const nowMs = this.env.clock.monotonicMs();
    for (const name of this.heardAtMs.keys()) if (!incoming.has(name)) this.heardAtMs.delete(name);
    for (const move of incoming.values()) {
      const heardAtMs = this.heardAtMs.get(move.name) ?? nowMs;
      this.heardAtMs.set(move.name, heardAtMs);
      if (isWrittenOff(move.sourceId, this.state.topology.tombstones)) this.drop(move, 'its source was written off');
      else if (nowMs - heardAtMs > SOURCE_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs)
        this.drop(move, 'its source fell silent');
    }
  }

  /** Time under another leader is no silence. */
  forgetTimes(): void {
    this.heardAtMs.clear();
  }

  private decide(message: Exclude<MoveMessage, Of<'recall'>>, bytes: Buffer): MoveAnswer {
    const { moves, topology } = this.state;
    const { sourceId, attempt } = message;
    const decision = moves.decisionOn(sourceId, attempt);
    if (decision) return answer(decision);
    const ledger = moves.ledgers.get(sourceId);
    const isLedgerFull = (ledger?.taken.length ?? 0) + (ledger?.refused.length ?? 0) >= MAX_UNSETTLED_ATTEMPTS - 1;
    if (isLedgerFull && message.settledBelow <= ledger!.floor && message.type === 'keys') {
      return answer('busy', 'too many attempts are unsettled');
    }
    const source = topology.linked.get(sourceId);
    if (!source && message.type !== 'settle') return answer('busy', 'it is not linked to this one');
    const move = [...moves.incoming.values()].find((each) => each.sourceId === sourceId && each.attempt === attempt);
    if (move) this.heardAtMs.set(move.name, this.env.clock.monotonicMs());
    if (message.type === 'settle') return this.refuse(message, '', move);
    if (this.parts.recovery.isUnderWay) return answer('busy', 'it is being recovered');
    const refusal =
      this.parts.lostSlots.exclusionReason ??
      (isRecoveryBetween(termOfAttempt(attempt), source!.term) ? 'its source has been recovered since' : undefined) ??
      levelRefusal('the data', message.dataLevel, topology.featureLevel, 'the target');
    if (refusal) return this.refuse(message, refusal, move);
    const isFinal = message.type === 'take' || message.type === 'claim' || message.type === 'keys';
    if (isFinal && this.parts.backups.isHolding) return answer('busy', BACKUP_HOLD);
    switch (message.type) {
      case 'start':
        return move ? answer('ok') : this.start(message);
      case 'part':
        return move ? this.stage(move, message, bytes) : this.refuse(message, '');
      case 'take':
        return move?.parts === message.parts ? this.take(message, move.claims, move) : this.refuse(message, '', move);
      case 'claim':
        return this.claim(message);
      case 'keys':
        return this.takeKeys(message, bytes);
      case 'tokens':
        return this.takeTokens(message, bytes);
    }
  }

  private start(message: Of<'start'>): MoveAnswer {
    const { name, sourceId, attempt, claims } = message;
    const { moves, keyspace } = this.state;
    for (const older of moves.incoming.values()) {
      const overlaps = older.name === name || [...slotsIn(claims)].some((slot) => rangeAt(older.claims, slot));
      if (older.sourceId !== sourceId || !overlaps) continue;
      if (older.attempt > attempt) return this.refuse(message, '');
      this.drop(older, 'its source began again');
    }
    const open = rangesWhere(claims, (slot) => moves.modeOf(slot) === IMPORTING);
    const strays = this.strayRanges(claims);
    if (open.length > 0) return this.refuse(message, `the target is importing ${describeSlots(open)} key by key`);
    if (strays.length > 0 && !message.replaces) {
      return this.refuse(message, `the target has keys in ${describeSlots(strays)}, which only REPLACE deletes`);
    }
    const obstacle = this.obstacle(claims, STABLE);
    if (obstacle) return obstacle;
    if (strays.length > 0) this.patch({ discard: strays });
    if (keyspace.countInRanges(claims) > 0) return answer('busy', 'it is still freeing old keys of those slots');
    const createdAtMs = this.env.clock.wallMs();
    this.patch({ incoming: [{ name, sourceId, attempt, claims, createdAtMs, parts: 0, bytes: 0 }] });
    return answer('ok');
  }

  /** Slots that have keys here, although they are neither owned nor being imported. */
  private strayRanges(claims: readonly SlotClaim[]): SlotRange[] {
    const { keyspace, topology, moves } = this.state;
    const isStray = (slot: number): boolean =>
      topology.ownerOf(slot) !== 'ours' && moves.modeOf(slot) === STABLE && keyspace.countVisible(slot) > 0;
    return rangesWhere(claims, isStray);
  }

  private claim(message: Of<'claim'>): MoveAnswer {
    const { claims, sourceId } = message;
    const { open } = this.state.moves;
    if ([...slotsIn(claims)].some((slot) => (open.get(slot)?.peerId ?? sourceId) !== sourceId)) {
      return this.refuse(message, 'the target has the slot open for another shardgroup');
    }
    if (this.strayRanges(claims).length > 0) {
      return this.refuse(message, 'the target has old keys in the slot; set it IMPORTING there to keep them');
    }
    return this.obstacle(claims, IMPORTING) ?? this.take(message, claims, undefined);
  }

  /** A slot that comes back may still be fenced here, until this group has heard that it left. */
  private obstacle(claims: readonly SlotClaim[], allowedMode: number): MoveAnswer | undefined {
    const { moves, topology } = this.state;
    const isFree = (slot: number): boolean =>
      topology.ownerOf(slot) !== 'ours' && (moves.modeOf(slot) === STABLE || moves.modeOf(slot) === allowedMode);
    const held = rangesWhere(claims, (slot) => !isFree(slot));
    return held.length > 0 ? answer('busy', `it still has or is moving ${describeSlots(held)}`) : undefined;
  }

  private hasRoomFor({ length }: Buffer): boolean {
    return this.state.executor.hasRoomFor(length, 0, this.env.clock.wallMs());
  }

  private stage(move: IncomingMove, message: Of<'part'>, bytes: Buffer): MoveAnswer {
    if (message.number > move.parts) return this.refuse(message, '', move);
    if (message.number === move.parts) {
      if (bytes.length > 0 && !this.hasRoomFor(bytes)) return this.refuse(message, NO_ROOM, move);
      const staged = this.state.moves.incoming.get(move.name);
      invariant(staged?.parts === message.number, 'a part is logged only for a staged move, and in order');
      this.parts.tokenTimer.catchUp();
      try {
        this.batcher.change({ type: 'part', name: move.name, content: message.content }, bytes);
      } catch (error) {
        // What the part did before it failed lies within the staged slots, which every replica now discards.
        return this.refuse(message, `the target cannot read a part: ${(error as Error).message.slice(0, 200)}`, move);
      }
    }
    return answer('ok', '', this.state.keyspace.countInRanges(move.claims));
  }

  /** The commit point of a move. */
  private take(message: MoveMessage, claims: readonly SlotClaim[], move: IncomingMove | undefined): MoveAnswer {
    const { batcher, state } = this;
    const keys = state.keyspace.countInRanges(claims);
    batcher.change({ type: 'own-claims', claims: withClaims(state.topology.ownClaims, claims) });
    if (move) this.patch({ dropIncoming: [move.name], finished: [this.finished(move, 'success', '')] });
    else this.patch({ close: [...slotsIn(claims)] });
    this.record(message, true);
    return answer('taken', '', keys);
  }

  private takeKeys(message: Of<'keys'>, bytes: Buffer): MoveAnswer {
    const { batcher, state } = this;
    const { transfer, replaces, migrationKey, sourceId } = message;
    const { slot, database, keys } = transfer;
    const mode = state.moves.modeOf(slot);
    const open = state.moves.open.get(slot);
    const refuse = (reason: string): MoveAnswer => this.refuse(message, reason);
    if (mode === IMPORTING) {
      if (open?.peerId !== sourceId) return refuse(`ERR Slot ${slot} is being imported from another shardgroup`);
      if (open.migrationKey !== migrationKey) return refuse('ERR invalid migration_session_key');
    } else if (mode !== STABLE || state.topology.ownerOf(slot) !== 'ours') {
      return refuse(`ERR Slot ${slot} is not being imported`);
    }
    if (state.moves.isLocked(slot, keys)) return answer('busy', 'it is sending the same keys away');
    if (!replaces && keys.some((key) => batcher.typeOf(database, key) !== undefined)) {
      return refuse('BUSYKEY Target key name already exists.');
    }
    if (!this.hasRoomFor(bytes)) return refuse(NO_ROOM);
    state.executor.expectBytes(2 * bytes.length);
    if (!holdsExactly(state.keyspace.storeOf(database), bytes, slot, keys))
      throw new CommandError('ERR The keys are malformed');
    batcher.change({ type: 'keys-in', transfer }, bytes);
    this.record(message, true);
    return answer('taken', '', keys.length);
  }

  /** A token says only that its command has run, which stays true. So none is taken back if the attempt fails. */
  private takeTokens(message: Of<'tokens'>, bytes: Buffer): MoveAnswer {
    const { state, batcher } = this;
    const { moves } = state;
    const { slot } = message;
    // A move of the slot from here would not carry them.
    if (moves.modeOf(slot) !== STABLE && !moves.isOpen(slot)) return answer('busy', `it is moving slot ${slot}`);
    if (!this.hasRoomFor(bytes)) return this.refuse(message, NO_ROOM);
    storeTokens({ state, batcher, tokenTimer: this.parts.tokenTimer }, slot, bytes);
    return answer('ok');
  }

  private giveTokensBack({ slot, ...bookmark }: Of<'recall'>): MoveAnswer {
    const { term } = this.parts.core;
    const { keyspace, moves } = this.state;
    if (this.parts.recovery.isUnderWay) return answer('busy', 'it is being recovered');
    const from = bookmark.term === term ? bookmark.cursor : 0;
    // What the source has allowed holds only for the row that it was asked under. So no token is stored after this.
    const open = moves.open.get(slot);
    if (open && from === 0) this.patch({ open: [open] });
    return { ...answer('ok'), page: { ...readTokens(keyspace, slot, from), term } };
  }

  private refuse(message: MoveMessage, reason: string, move?: IncomingMove): MoveAnswer {
    if (move) this.drop(move, reason || 'its source broke it off');
    this.record(message, false);
    return answer('never', reason);
  }

  private drop(move: IncomingMove, why: string): void {
    const finished = [this.finished(move, 'failed', why)];
    this.patch({ dropIncoming: [move.name], discard: joinRanges(move.claims), finished });
  }

  private finished(move: IncomingMove, state: FinishedMove['state'], message: string): FinishedMove {
    const { name, sourceId: peerId, createdAtMs, bytes } = move;
    const ranges = joinRanges(move.claims);
    const [keys, finishedAtMs] = [this.state.keyspace.countInRanges(move.claims), this.env.clock.wallMs()];
    return { name, operation: 'IMPORT', peerId, ranges, state, message, createdAtMs, finishedAtMs, keys, bytes };
  }

  private record({ sourceId, attempt, settledBelow }: MoveMessage, isTaken: boolean): void {
    this.patch({ ledgers: [this.state.moves.ledgerWith(sourceId, attempt, isTaken, settledBelow)] });
  }

  private patch(patch: MovePatch): void {
    this.batcher.change({ type: 'moves', patch });
  }
}
