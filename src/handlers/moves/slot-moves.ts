// The commands that start, list and cancel atomic moves of slots. cluster/moves/ carries them out.
import type { GroupRecord } from '../../../shardgroups/group-record.js';
import { joinRanges, rangesOf, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import { NAME_DIGITS } from '../../cluster/moves/migrations.js';
import { groupLedBy } from '../../cluster/moves/targets.js';
import {
  type LeaderAction,
  type NodeCall,
  type NodeContext,
  nodeFamily,
  OK,
  rendered,
} from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { ADMINISTRATION, requireOwnTopology } from '../administration.js';
import { slotRangesAt } from '../cluster/slot-arguments.js';
import { forwarded } from '../forwarded.js';

/** `SLOTSRANGE a b … NODE id`, once or more. */
function planMoves(argv: Argv, node: NodeContext): LeaderAction {
  const wanted: { ranges: SlotRange[]; clusterId: string }[] = [];
  const seen = new Uint8Array(SLOT_COUNT);
  for (let at = 2; at < argv.count; ) {
    let end = at + 1;
    while (end < argv.count && !argv.is(end, 'node')) end++;
    if (!argv.is(at, 'slotsrange') || end + 1 >= argv.count) throw new CommandError(SYNTAX_ERROR);
    wanted.push({ ranges: slotRangesAt(argv, at + 1, end, seen), clusterId: argv.keyword(end + 1) });
    at = end + 2;
  }
  requireOwnTopology(node);
  return async ({ gossip, migrations }) => {
    const requests = [];
    for (const { ranges, clusterId } of wanted)
      requests.push({ ranges, targetId: await groupLedBy(gossip, clusterId, node.env) });
    await migrations.begin(requests, 0);
    return OK;
  };
}

interface Status {
  readonly name: string;
  readonly operation: 'EXPORT' | 'IMPORT';
  readonly peerId: string;
  readonly ranges: readonly SlotRange[];
  readonly state: string;
  readonly message?: string;
  readonly createdAtMs: number;
  readonly finishedAtMs?: number;
  readonly keys: number;
  readonly bytes: number;
}

/** Newest first. Only the leader knows how far an export has come. */
export function moveStatuses({ replica, migrations }: LocalGroup): Status[] {
  const { moves, keyspace } = replica.state;
  const exports = [...moves.outgoing.values()].map((move): Status => {
    const { keys = 0, bytes = 0 } = migrations.exports.get(move.name) ?? {};
    const state = move.isFenced ? 'fenced' : 'copying';
    return { ...move, operation: 'EXPORT', peerId: move.targetId, state, keys, bytes };
  });
  const imports = [...moves.incoming.values()].map((move): Status => {
    const keys = keyspace.countInRanges(move.claims);
    const ranges = joinRanges(move.claims);
    return { ...move, operation: 'IMPORT', peerId: move.sourceId, ranges, state: 'staging', keys };
  });
  const locks = [...moves.transfers.values()]
    .filter(({ keys }) => keys.length > 0)
    .map(
      ({ attempt, targetId, slot, keys }): Status => ({
        name: attempt.toString(16).padStart(NAME_DIGITS, '0'),
        operation: 'EXPORT',
        peerId: targetId,
        ranges: rangesOf([slot]),
        state: 'locked',
        message: `keys that wait for the target's answer: ${keys.length}`,
        createdAtMs: 0,
        keys: 0,
        bytes: 0,
      }),
    );
  const ended = moves.finished.filter(({ name }) => !moves.incoming.has(name));
  return [...ended, ...exports, ...imports, ...locks].reverse();
}

/** The cluster ids of the leaders of a move's two groups. `records` has this group first. */
export function endsOf(
  { operation, peerId }: Status,
  records: readonly GroupRecord[],
): { source: string; target: string } {
  const leaderOf = (group: GroupRecord | undefined): string => group?.nodes[0]?.clusterId ?? '';
  const [here, there] = [leaderOf(records[0]), leaderOf(records.find(({ id }) => id === peerId))];
  return operation === 'EXPORT' ? { source: here, target: there } : { source: there, target: here };
}

function listMoves({ node, reply }: NodeCall): void {
  const group = node.lifecycle.requireGroup();
  const records = group.gossip.records();
  const all = moveStatuses(group);
  reply.array(all.length);
  for (const move of all) {
    const { source, target } = endsOf(move, records);
    reply.value({
      name: move.name,
      operation: move.operation,
      slot_ranges: move.ranges.map(({ start, end }) => `${start}-${end}`).join(' '),
      target_node: target,
      source_node: source,
      create_time: Math.floor(move.createdAtMs / 1000),
      last_update_time: Math.floor((move.finishedAtMs ?? node.env.clock.wallMs()) / 1000),
      state: move.state,
      message: move.message ?? '',
      keys_sent: move.keys,
      bytes_sent: move.bytes,
    });
  }
}

const cancel: LeaderAction = async ({ migrations }) => {
  if ((await migrations.cancel()) === 0) throw new CommandError('ERR No migrations ongoing');
  return OK;
};

const count: LeaderAction = async ({ replica: { batcher, state } }) => {
  const running = await batcher.asLeader(() => state.moves.outgoing.size);
  return rendered((reply) => reply.integer(running));
};

export const slotMoveCommands = nodeFamily(ADMINISTRATION, [
  {
    name: 'cluster|migrateslots',
    arity: -4,
    summary: 'Starts atomic moves of slots to other groups.',
    ...forwarded(planMoves),
  },
  {
    name: 'cluster|getslotmigrations',
    arity: 2,
    summary: 'Lists the moves into and out of this group that are running, and the last hundred that ended.',
    run: listMoves,
  },
  {
    name: 'cluster|cancelslotmigrations',
    arity: 2,
    summary: "Cancels this group's outgoing moves that are not fenced yet.",
    ...forwarded(() => cancel),
  },
  { name: 'cluster|mtasks', arity: 2, summary: "Counts this group's outgoing moves.", ...forwarded(() => count) },
]);
