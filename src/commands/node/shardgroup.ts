import { RANGE_TYPES, recordOf } from '../../../shardgroups/layout.js';
import { joinRanges, rangesOf, type SlotRange, withoutRanges } from '../../../shardgroups/slots.js';
import { replaceTopology } from '../../migration/replacement.js';
import { CommandError } from '../../protocol/errors.js';
import type { Member } from '../../replication/member.js';
import { ADMINISTRATION, requireSharding } from './administration.js';
import { addressAt } from './arguments.js';
import { type LeaderAction, nodeFamily, OK, rendered } from './call.js';
import { forwarded } from './forwarded.js';
import { describedGroupsAt, groupCountAt } from './group-arguments.js';

function typedRanges({ state: { topology, moves } }: Member): (SlotRange & { type: number })[] {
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

const get: LeaderAction = async (member) => {
  const { id, ranges, nodes } = await member.replica.asLeader(() => ({
    ...member.ownRecord(),
    ranges: typedRanges(member),
  }));
  return rendered((reply) => {
    reply.array(3);
    reply.bulkText(id);
    reply.array(ranges.length);
    for (const { start, end, type } of ranges) {
      reply.array(3);
      for (const field of [start, end, type]) reply.integer(field);
    }
    reply.array(nodes.length);
    for (const { clusterId, address } of nodes) {
      reply.array(2);
      reply.bulkText(clusterId);
      reply.bulkText(address);
    }
  });
};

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
      return ({ linking }) => linking.link(address).then(() => OK);
    }),
  },
  {
    name: 'raft.shardgroup|add',
    arity: -5,
    summary: 'Tells this group of another, by its id, slots and nodes.',
    ...forwarded((argv, node) => {
      const record = recordOf(describedGroupsAt(argv, 2, 1)[0]!);
      requireSharding(node);
      return ({ linking }) => linking.add(record).then(() => OK);
    }),
  },
  {
    name: 'raft.shardgroup|replace',
    arity: -3,
    summary: 'With external-sharding: sets the slots of this group, and all that it knows of the others.',
    ...forwarded((argv, node) => {
      const groups = describedGroupsAt(argv, 3, groupCountAt(argv, 2));
      requireSharding(node);
      if (!node.env.settings.externalSharding) throw new CommandError('ERR REPLACE needs external-sharding yes');
      return (member) => member.replica.asLeader(() => replaceTopology(member, groups)).then(() => OK);
    }),
  },
]);
