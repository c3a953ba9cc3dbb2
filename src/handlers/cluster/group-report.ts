// What a group says of itself in answer to `RAFT.REPORT`. The status page and the metrics are drawn from it.
import { asBoolean, asCounter, asText, listOf, oneOf, shapeOf } from '../../../raft/codec/codec.js';
import { isServing, MAX_MEMBERS } from '../../../raft/core/membership.js';
import { asRanges } from '../../../shardgroups/group-record.js';
import { SLOT_COUNT } from '../../../shardgroups/slots.js';
import type { LocalGroup } from '../../group/local-group.js';
import type { Replica } from '../../replication/replica.js';
import { moveStatuses } from '../moves/slot-moves.js';

const MAX_ENDED_MOVES = 5;

const asNodeReport = shapeOf({
  address: asText,
  role: oneOf('leader', 'follower', 'replica', 'learner'),
  /** Only a leader knows how the others are. */
  health: oneOf('online', 'snapshot', 'unreachable', 'unknown'),
  /** Committed entries that it lacks. */
  lagEntries: asCounter,
});
export type NodeReport = ReturnType<typeof asNodeReport>;

const asMoveReport = shapeOf({
  targetId: asText,
  ranges: asRanges,
  state: asText,
  message: asText,
  keys: asCounter,
  bytes: asCounter,
  /** The keys that the source has in those slots, while the move runs. */
  totalKeys: asCounter,
  isRunning: asBoolean,
});
export type MoveReport = ReturnType<typeof asMoveReport>;

export const asGroupReport = shapeOf({
  isFromLeader: asBoolean,
  term: asCounter,
  commitIndex: asCounter,
  keys: asCounter,
  usedBytes: asCounter,
  nodes: listOf(asNodeReport, MAX_MEMBERS),
  /** Those out of this group. */
  moves: listOf(asMoveReport, 2 * SLOT_COUNT + MAX_ENDED_MOVES),
});
/** How a group is, as one of its nodes sees it. It is a hint, and does not pass the gate. */
export type GroupReport = ReturnType<typeof asGroupReport>;

export function nodeReports({ core }: Replica): NodeReport[] {
  const { leader, log } = core;
  return log.membership.members.map((each): NodeReport => {
    const { id, address, voting } = each;
    const role = id === core.leaderId ? 'leader' : voting ? 'follower' : isServing(each) ? 'replica' : 'learner';
    const progress = leader?.progressOf(id);
    if (!progress) return { address, role, health: id === core.id ? 'online' : 'unknown', lagEntries: 0 };
    const health = !leader?.reaches(id) ? 'unreachable' : progress.mode === 'snapshot' ? 'snapshot' : 'online';
    return { address, role, health, lagEntries: Math.max(0, log.commitIndex - progress.matchIndex) };
  });
}

function moveReports(group: LocalGroup): MoveReport[] {
  const { keyspace, moves } = group.replica.state;
  const atomic = moveStatuses(group)
    .filter(({ operation }) => operation === 'EXPORT')
    .map(({ peerId, ranges, state, message = '', keys, bytes, finishedAtMs }): MoveReport => {
      const isRunning = finishedAtMs === undefined;
      const totalKeys = isRunning ? keyspace.countInRanges(ranges) : 0;
      return { targetId: peerId, ranges: [...ranges], state, message, keys, bytes, totalKeys, isRunning };
    });
  const keyByKey = [...moves.open.values()]
    .filter(({ state }) => state === 'migrating')
    .map(({ slot, peerId }): MoveReport => {
      const ranges = [{ start: slot, end: slot }];
      const progress = { keys: 0, bytes: 0, totalKeys: keyspace.countInRanges(ranges) };
      return { targetId: peerId, ranges, state: 'key by key', message: '', ...progress, isRunning: true };
    });
  const ended = atomic.filter(({ isRunning }) => !isRunning).slice(0, MAX_ENDED_MOVES);
  return [...atomic.filter(({ isRunning }) => isRunning), ...keyByKey, ...ended];
}

export function reportGroup(group: LocalGroup): GroupReport {
  const { core, state } = group.replica;
  return {
    isFromLeader: core.leader !== undefined,
    term: core.term,
    commitIndex: core.log.commitIndex,
    keys: state.keyspace.size,
    usedBytes: state.keyspace.usedBytes,
    nodes: nodeReports(group.replica),
    moves: moveReports(group),
  };
}
