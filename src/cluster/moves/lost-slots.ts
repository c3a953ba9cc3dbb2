/*
 * Gives up slots that no move has transferred: those that another group holds at a later epoch, and all of them
 * if the cluster has gone on without this group. Their keys stay, as *stray keys*, which the operator can read.
 */
import { outrankedBy } from '../../../shardgroups/epochs.js';
import type { TopologyExchange } from '../../../shardgroups/exchange.js';
import { describeGroup, describeSlots, type GroupRecord } from '../../../shardgroups/group-record.js';
import { finishedExport } from '../../../shardgroups/moves/records.js';
import { type RecoveryPhase, supersedes } from '../../../shardgroups/recovery.js';
import {
  ALL_SLOTS,
  joinRanges,
  rangeAt,
  rangesOf,
  type SlotRange,
  withinRanges,
  withoutRanges,
} from '../../../shardgroups/slots.js';
import { isWrittenOff } from '../../../shardgroups/tombstones.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';

/** The slots that the group neither owns nor imports, and whose keys it is not freeing. */
export function unservedSlots({ keyspace, topology, moves }: ReplicatedState): SlotRange[] {
  const accounted = [...topology.ownClaims, ...rangesOf(moves.open.keys()), ...keyspace.access.hidden];
  return withoutRanges(ALL_SLOTS, accounted);
}

/**
 * For a slot that is about to be imported key by key. Another group has served it since it was given up, so its stray
 * keys would come back as keys that were deleted there, or with values that were overwritten.
 */
export function requireNoOldKeys({ keyspace, moves }: ReplicatedState, slot: number): void {
  if (!rangeAt(moves.lost, slot) || keyspace.countVisible(slot) === 0) return;
  throw new CommandError(
    `ERR This shardgroup has stray keys of slot ${slot}, which a migration would bring back; RAFT.STRAY DELETE ${slot} ${slot} deletes them`,
  );
}

export class LostSlots {
  constructor(
    private readonly replica: Replica,
    private readonly exchange: Pick<TopologyExchange, 'reportedOwnRecord'>,
    private readonly recoveryPhase: () => RecoveryPhase,
    private readonly env: NodeEnvironment,
  ) {}

  /** Why this group may hold no slot at all, if that is so. Only its leader hears of a recovery. */
  get exclusionReason(): string | undefined {
    const { identity, core, state } = this.replica;
    if (isWrittenOff(identity.groupId, state.topology.tombstones)) return 'the cluster has written this shardgroup off';
    const reported = this.exchange.reportedOwnRecord;
    if (!reported || !core.leader || this.recoveryPhase() === 'listening') return undefined;
    if (!supersedes(reported, this.replica.ownRecord())) return undefined;
    return `this shardgroup was recovered at ${reported.nodes[0]!.address}, without this node`;
  }

  get strayKeys(): number {
    return this.replica.state.keyspace.countInRanges(unservedSlots(this.replica.state));
  }

  /** For the working leader, within a batch. */
  review(): void {
    const { identity, state } = this.replica;
    const { exclusionReason } = this;
    if (exclusionReason) {
      this.giveUp(ALL_SLOTS, exclusionReason);
    } else if (this.recoveryPhase() !== 'listening') {
      for (const rival of state.topology.linked.values()) this.giveUpRivalled(rival, rival.id < identity.groupId);
    }
  }

  /** For a group that has not been serving, and so loses every tie. */
  giveUpTo(rivals: readonly GroupRecord[]): void {
    for (const rival of rivals) this.giveUpRivalled(rival, true);
  }

  /** A fenced slot is left to its move, whose target is most likely the rival. */
  private giveUpRivalled(rival: GroupRecord, losesTies: boolean): void {
    const { topology, moves } = this.replica.state;
    const lost = withoutRanges(outrankedBy(topology.ownClaims, rival, losesTies), moves.fenced);
    if (lost.length === 0) return;
    this.giveUp(lost, `${describeGroup(rival)} has the later claim`);
    this.env.noteRarePath('slot given up to a later claim');
  }

  private giveUp(ranges: readonly SlotRange[], why: string): void {
    const { batcher, state } = this.replica;
    const { topology, moves, keyspace } = state;
    const lost = joinRanges(withinRanges(topology.ownClaims, ranges));
    const close = [...moves.open.keys()].filter((slot) => rangeAt(ranges, slot));
    const ended = [...moves.outgoing.values()].filter((move) => withinRanges(move.ranges, ranges).length > 0);
    if (close.length + ended.length > 0) {
      const nowMs = this.env.clock.wallMs();
      const finished = ended.map((move) => finishedExport(move, 'failed', why, nowMs));
      batcher.change({ type: 'moves', patch: { close, dropOutgoing: ended.map(({ name }) => name), finished } });
    }
    if (lost.length === 0) return;
    batcher.change({ type: 'own-claims', claims: withoutRanges(topology.ownClaims, lost) });
    batcher.change({ type: 'moves', patch: { lost } });
    const report = `no longer serving ${describeSlots(lost)}: ${why}. Stray keys kept: ${keyspace.countInRanges(lost)}`;
    batcher.afterCommit(() => this.env.logger.warn(report));
  }
}
