// `RAFT.SHARDGROUP`, by which an operator links groups, sets the topology by hand, or writes off a group that is lost.
import { FIRST_FEATURE_LEVEL, levelRefusal } from '../../../shardgroups/feature-level.js';
import { describeGroup, MAX_GROUPS } from '../../../shardgroups/group-record.js';
import { RANGE_TYPES, recordOf } from '../../../shardgroups/layout.js';
import { joinRanges, rangesOf, type SlotRange, withoutRanges } from '../../../shardgroups/slots.js';
import type { Topology } from '../../../shardgroups/topology.js';
import { replaceTopology } from '../../cluster/moves/replacement.js';
import { whyUnreachable } from '../../cluster/moves/targets.js';
import { type LeaderAction, type NodeContext, nodeFamily, OK, rendered } from '../../dispatch/command.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { ADMINISTRATION, requireOwnTopology, requireSharding } from '../administration.js';
import { addressAt, boundedAt, groupIdAt } from '../arguments.js';
import { forwarded } from '../forwarded.js';
import { describedGroupsAt } from './group-arguments.js';

function typedRanges({ topology, moves }: ReplicatedState): (SlotRange & { type: number })[] {
  const open = [...moves.open.values()];
  const inState = (wanted: string) => rangesOf(open.filter(({ state }) => state === wanted).map(({ slot }) => slot));
  const migrating = inState('migrating');
  const byType = {
    stable: withoutRanges(joinRanges(topology.ownClaims), migrating),
    importing: inState('importing'),
    migrating,
  };
  return RANGE_TYPES.flatMap((name, i) => byType[name].map((range) => ({ ...range, type: i + 1 }))).sort(
    (a, b) => a.start - b.start,
  );
}

const get: LeaderAction = async ({ replica }) => {
  const describe = () => ({ ...replica.ownRecord(), ranges: typedRanges(replica.state) });
  const { id, ranges, nodes } = await replica.batcher.asLeader(describe);
  const rangeRows = ranges.map(({ start, end, type }) => [start, end, type]);
  const nodeRows = nodes.map(({ clusterId, address }) => [clusterId, address]);
  return rendered((reply) => reply.value([id, rangeRows, nodeRows]));
};

const WRITE_OFF_LEVEL = 2;

/** A group of the first level would go on sending clients to the lost one, and could take slots from it. */
function requireLevelEverywhere({ linked, unreachableIds }: Topology, lostId: string): void {
  for (const group of linked.values()) {
    const level = group.featureLevel ?? FIRST_FEATURE_LEVEL;
    const refusal = levelRefusal('A write-off', WRITE_OFF_LEVEL, level, describeGroup(group));
    // One that is unreachable too may be the next to be written off.
    if (refusal && group.id !== lostId && !unreachableIds.includes(group.id)) throw new CommandError(`ERR ${refusal}`);
  }
}

function planWriteOff(argv: Argv, node: NodeContext): LeaderAction {
  const id = groupIdAt(argv, 2);
  if (argv.count !== 4 || !argv.is(3, 'accept-data-loss')) {
    throw new CommandError(
      'ERR A write-off loses every key of the shardgroup, and bars its nodes for good. If none of them can come back, add ACCEPT-DATA-LOSS',
    );
  }
  requireOwnTopology(node);
  return async ({ replica, gossip }) => {
    const { batcher, state, identity } = replica;
    if (id === identity.groupId) throw new CommandError('ERR A shardgroup cannot write itself off');
    const lost = await batcher.asLeader(() => state.topology.linked.get(id));
    if (lost) {
      if (!(await whyUnreachable(replica, id, node.env)))
        throw new CommandError(`ERR ${describeGroup(lost)} answers; move its slots away and forget it instead`);
      requireLevelEverywhere(state.topology, id);
    }
    await gossip.exchange.writeOff(id);
    if (lost) node.env.logger.warn(`wrote off ${describeGroup(lost)}; its keys are lost, and its slots have no owner`);
    return OK;
  };
}

export const shardgroupCommands = nodeFamily(ADMINISTRATION, [
  {
    name: 'raft.shardgroup|get',
    arity: 2,
    summary: "Gives this group's id, slots and nodes.",
    ...forwarded(() => get),
  },
  {
    name: 'raft.shardgroup|link',
    arity: 3,
    summary: 'Links this group and the group of the node at the address, both ways.',
    ...forwarded((argv, node) => {
      const address = addressAt(argv, 2);
      requireSharding(node);
      return ({ gossip }) => gossip.link(address).then(() => OK);
    }),
  },
  {
    name: 'raft.shardgroup|add',
    arity: -5,
    summary: 'Tells this group of another, by its id, slots and nodes.',
    ...forwarded((argv, node) => {
      const record = recordOf(describedGroupsAt(argv, 2, 1)[0]!);
      requireSharding(node);
      return ({ gossip }) => gossip.exchange.add(record).then(() => OK);
    }),
  },
  {
    name: 'raft.shardgroup|writeoff',
    arity: -3,
    summary: 'With ACCEPT-DATA-LOSS: gives up a group that is gone for good, with its keys, and frees its slots.',
    featureLevel: WRITE_OFF_LEVEL,
    ...forwarded(planWriteOff),
  },
  {
    name: 'raft.shardgroup|replace',
    arity: -3,
    summary: 'With external-sharding: sets the slots of this group, and all that it knows of the others.',
    ...forwarded((argv, node) => {
      const groups = describedGroupsAt(argv, 3, boundedAt(argv, 2, 1, MAX_GROUPS, 'number of shardgroups'));
      requireSharding(node);
      if (!node.env.settings.externalSharding) throw new CommandError('ERR REPLACE needs external-sharding yes');
      return ({ replica }) => replica.batcher.asLeader(() => replaceTopology(replica, groups)).then(() => OK);
    }),
  },
]);
