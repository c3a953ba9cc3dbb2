import type { Settings } from '../../../config/options.js';
import { announcesTls } from '../../../config/tls-rules.js';
import { isVoter, NO_NODE } from '../../../raft/core/membership.js';
import { parseAddress } from '../../../shardgroups/address.js';
import {
  clusterIdOf,
  compareIds,
  type GroupNode,
  type GroupRecord,
  groupIdOf,
  nodeIdOf,
} from '../../../shardgroups/group-record.js';
import { countSlots, formatRange, keySlot, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import { type NodeCall, nodeFamily } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR } from '../../protocol/errors.js';
import { LOADING, UNKNOWN_NODE } from '../../protocol/refusals.js';
import type { ReplyValue, ReplyWriter } from '../../protocol/reply-writer.js';
import type { Replica } from '../../replication/replica.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { runForwarded } from '../forwarded.js';
import { formatFields } from '../info-fields.js';
import { campaign, planTransfer } from '../membership/raft.js';

/*
 * The cluster as Redis clients expect to see it: a group's leader is a master, and its followers are replicas. These
 * replies are hints. They come from this node's copy without the gate, and a client that they mislead is redirected.
 */

export interface Shard extends GroupRecord {
  readonly ranges: readonly SlotRange[];
}

/** Every known group, this one first, with the slots that it serves as far as this node knows. */
export function shardsOf({ replica, gossip }: LocalGroup): Shard[] {
  const [own, ...linked] = gossip.records();
  const records = [own!, ...linked.sort(compareIds)];
  const ranges = new Map(records.map(({ id }) => [id, [] as SlotRange[]]));
  for (const range of replica.state.topology.ownedRanges()) {
    ranges.get(range.owner === 'ours' ? replica.identity.groupId : range.owner.id)?.push(range);
  }
  return records.map((record) => ({ ...record, ranges: ranges.get(record.id)! }));
}

export function myId({ identity }: Replica): string {
  return clusterIdOf(identity.groupId, identity.nodeId);
}

/** This node knows of the links within its own group only. A leader also notices a follower that has fallen silent. */
function isCutOff(replica: Replica, node: GroupNode): boolean {
  if (!node.clusterId.startsWith(replica.identity.groupId) || node.clusterId === myId(replica)) return false;
  const id = nodeIdOf(node);
  return !replica.peers.isConnected(id) || replica.core.leader?.reaches(id) === false;
}

function slots(group: LocalGroup, reply: ReplyWriter): void {
  const rows = shardsOf(group).flatMap(({ ranges, nodes }) => {
    const serving = nodes.filter(({ isFailed }) => !isFailed);
    return ranges.map((range) => ({ ...range, nodes: serving }));
  });
  // ioredis would drop its connections to every node that is missing. After an error it asks another node.
  if (!group.replica.knowsTopology && countSlots(rows) < SLOT_COUNT) throw new CommandError(LOADING);
  const endpoint = ({ address, clusterId }: GroupNode): ReplyValue => {
    const { host, port } = parseAddress(address)!;
    return [host, port, clusterId];
  };
  rows.sort((a, b) => a.start - b.start);
  reply.value(rows.map(({ start, end, nodes }) => [start, end, ...nodes.map(endpoint)]));
}

function openSlotMarks({ moves, topology }: ReplicatedState): string[] {
  return [...moves.open.values()]
    .sort((a, b) => a.slot - b.slot)
    .map(({ slot, state, peerId }) => {
      const peer = topology.linked.get(peerId)?.nodes[0]?.clusterId ?? clusterIdOf(peerId, NO_NODE);
      return `[${slot}${state === 'migrating' ? '->-' : '-<-'}${peer}]`;
    });
}

function nodeLines(group: LocalGroup): string[] {
  const { replica } = group;
  return shardsOf(group).flatMap((shard) =>
    shard.nodes.map((node, place) => {
      const isDown = node.isFailed || isCutOff(replica, node);
      const failure = node.isFailed ? ',fail' : isDown ? ',fail?' : '';
      const role = place === 0 ? 'master' : 'slave';
      const flags = `${node.clusterId === myId(replica) ? 'myself,' : ''}${role}${failure}`;
      const leaderId = place === 0 ? '-' : shard.nodes[0]!.clusterId;
      const link = isDown ? 'disconnected' : 'connected';
      const address = `${node.address}@${parseAddress(node.address)!.port}`;
      const ranges = place === 0 ? shard.ranges.map(formatRange) : [];
      const open = place === 0 && node.clusterId === myId(replica) ? openSlotMarks(replica.state) : [];
      return [node.clusterId, address, flags, leaderId, 0, 0, shard.term, link, ...ranges, ...open].join(' ');
    }),
  );
}

function nodes(group: LocalGroup, reply: ReplyWriter): void {
  reply.verbatim(`${nodeLines(group).join('\n')}\n`);
}

function replicas({ argv, node, reply }: NodeCall): void {
  const id = argv.keyword(2);
  const rows = nodeLines(node.lifecycle.requireGroup()).map((line) => line.split(' '));
  const named = rows.find(([clusterId]) => clusterId === id);
  if (!named) throw new CommandError(`${UNKNOWN_NODE} ${argv.excerpt(2)}`);
  if (named[3] !== '-') throw new CommandError('ERR The specified node is not a master');
  const followers = rows.filter(([, , , leaderId]) => leaderId === id);
  reply.value(followers.map((row) => row.join(' ')));
}

function shards(group: LocalGroup, reply: ReplyWriter, settings: Settings): void {
  const { replica } = group;
  const portField = announcesTls(settings) ? 'tls-port' : 'port';
  const all = shardsOf(group);
  reply.array(all.length);
  for (const shard of all) {
    reply.map(2);
    reply.bulkText('slots');
    reply.value(shard.ranges.flatMap(({ start, end }) => [start, end]));
    reply.bulkText('nodes');
    reply.array(shard.nodes.length);
    for (const [place, node] of shard.nodes.entries()) {
      const { host, port } = parseAddress(node.address)!;
      reply.value({
        id: node.clusterId,
        [portField]: port,
        ip: host,
        endpoint: host,
        role: place === 0 ? 'master' : 'replica',
        'replication-offset': node.clusterId === myId(replica) ? replica.raft.applier.index : 0,
        health: node.isFailed || isCutOff(replica, node) ? 'fail' : 'online',
      });
    }
  }
}

function info({ node: { lifecycle }, reply }: NodeCall): void {
  const { group, replica } = lifecycle;
  const all = group ? shardsOf(group) : [];
  const assigned = countSlots(all.flatMap(({ ranges }) => ranges));
  const isServing = replica?.knowsTopology && replica.core.leaderId !== NO_NODE;
  const unreachableIds = replica?.state.topology.unreachableIds ?? [];
  const unreachable =
    unreachableIds.length > 0 && `shardgroups have long been unreachable: ${unreachableIds.join(' ')}`;
  const warning = group?.outOfService ?? unreachable;
  reply.verbatim(
    formatFields({
      cluster_state: isServing && !group?.outOfService && assigned === SLOT_COUNT ? 'ok' : 'fail',
      cluster_slots_assigned: assigned,
      cluster_slots_ok: assigned,
      cluster_slots_pfail: 0,
      cluster_slots_fail: 0,
      cluster_known_nodes: all.reduce((sum, shard) => sum + shard.nodes.length, 0) || 1,
      cluster_size: all.filter(({ ranges }) => ranges.length > 0).length,
      cluster_current_epoch: Math.max(0, ...all.map(({ term }) => term)),
      cluster_my_epoch: replica?.core.term ?? 0,
      shardraft_unreachable_shardgroups: unreachableIds.length,
      ...(warning && { shardraft_warning: warning }),
    }),
  );
}

function failover(call: NodeCall): void {
  const { argv, node } = call;
  const mode = argv.count === 3 ? argv.keyword(2) : '';
  if (argv.count > 2 && mode !== 'force' && mode !== 'takeover') throw new CommandError(SYNTAX_ERROR);
  const { core } = node.lifecycle.requireReplica();
  if (core.leader) throw new CommandError('ERR You should send CLUSTER FAILOVER to a replica');
  if (mode === 'takeover') {
    throw new CommandError(
      'ERR TAKEOVER could lose acknowledged writes. If a majority is gone for good, see shardraft recover',
    );
  }
  if (!isVoter(core.log.membership, core.id)) throw new CommandError('ERR This node does not vote, and cannot lead');
  if (mode === 'force') campaign(call);
  else runForwarded(call, planTransfer, Argv.of(['RAFT.TRANSFER_LEADER', `${core.id}`]));
}

type EmptyAnswer = (self: GroupNode, reply: ReplyWriter) => void;

const nothing: EmptyAnswer = (_, reply) => reply.array(0);
const onlySelf: EmptyAnswer = ({ clusterId, address }, reply) =>
  reply.verbatim(`${clusterId} ${address}@${parseAddress(address)!.port} myself,master - 0 0 0 connected\n`);

/** With `sharding`, an empty node answers too, since tools ask it before they make it part of a cluster. */
function hint(
  write: (group: LocalGroup, reply: ReplyWriter, settings: Settings) => void,
  whenEmpty: EmptyAnswer,
): (call: NodeCall) => void {
  return ({ node: { lifecycle, env }, reply }) => {
    if (lifecycle.phase !== 'uninitialized' || !env.settings.sharding)
      return write(lifecycle.requireGroup(), reply, env.settings);
    const { groupId, nodeId } = lifecycle.provisionalIds;
    whenEmpty({ clusterId: clusterIdOf(groupId, nodeId), address: env.address }, reply);
  };
}

const VIEW = { arity: 2, tips: ['nondeterministic_output'] };
const listingReplicas = { ...VIEW, flags: ['admin', 'loading', 'stale'], arity: 3, run: replicas } as const;

export const clusterCommands = nodeFamily({ group: 'cluster', flags: ['loading', 'stale'] }, [
  {
    ...VIEW,
    name: 'cluster|slots',
    traits: ['maps-slots'],
    summary: 'Maps slots to nodes, the leader first.',
    run: hint(slots, nothing),
  },
  { ...VIEW, name: 'cluster|nodes', summary: 'Lists the known nodes as text.', run: hint(nodes, onlySelf) },
  { ...VIEW, name: 'cluster|shards', summary: 'Lists the shardgroups.', run: hint(shards, nothing) },
  { ...VIEW, name: 'cluster|info', summary: 'Says whether every slot is served.', run: info },
  { ...listingReplicas, name: 'cluster|replicas', summary: "Lists a leader's followers as text." },
  { ...listingReplicas, name: 'cluster|slaves', summary: 'The older name of REPLICAS.' },
  {
    name: 'cluster|myid',
    arity: 2,
    summary: "Gives this node's cluster id.",
    run: hint(
      (group, reply) => reply.bulkText(myId(group.replica)),
      ({ clusterId }, reply) => reply.bulkText(clusterId),
    ),
  },
  {
    ...VIEW,
    name: 'cluster|myshardid',
    summary: "Gives the id of this node's group, padded to the length of a node's.",
    run: hint(
      ({ replica }, reply) => reply.bulkText(clusterIdOf(replica.identity.groupId, NO_NODE)),
      ({ clusterId }, reply) => reply.bulkText(clusterIdOf(groupIdOf(clusterId), NO_NODE)),
    ),
  },
  {
    name: 'cluster|keyslot',
    arity: 3,
    summary: 'Gives the slot of a key.',
    run: ({ argv, reply }) => reply.integer(keySlot(argv.buffer, argv.start(2), argv.end(2))),
  },
  {
    name: 'cluster|failover',
    arity: -2,
    flags: ['admin', 'stale', 'no_async_loading', 'no_multi'],
    summary: 'Makes this follower the leader: by a hand-over, or with FORCE by an election.',
    run: failover,
  },
]);
