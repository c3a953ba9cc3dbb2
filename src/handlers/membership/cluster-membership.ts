// Redis's commands for the shape of a cluster: `CLUSTER MEET`, `REPLICATE`, `FORGET` and `RESET`. Each becomes a link
// between groups, or a change of one group's members.
import { findMember, NO_NODE } from '../../../raft/core/membership.js';
import {
  addressesOf,
  clusterIdOf,
  GROUP_ID_DIGITS,
  type GroupRecord,
  groupIdOf,
  isClusterId,
  isGroupId,
  nodeIdOf,
} from '../../../shardgroups/group-record.js';
import { askGroup } from '../../cluster/ask-group.js';
import { type LeaderAction, type NodeCall, type NodeContext, nodeFamily, OK } from '../../dispatch/command.js';
import { leaveGroup } from '../../group/leaving.js';
import type { LocalGroup } from '../../group/local-group.js';
import { callNode } from '../../net/remote-node.js';
import { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../protocol/errors.js';
import { NO_CLUSTER, UNKNOWN_NODE } from '../../protocol/refusals.js';
import type { Replica } from '../../replication/replica.js';
import {
  ADMINISTRATION,
  requireCurrent,
  requireNothingToLose,
  requireOwnTopology,
  requireSelfManaged,
} from '../administration.js';
import { hostAndPortAt } from '../arguments.js';
import { myId } from '../cluster/cluster.js';
import { groupOfNode } from '../cluster/slot-arguments.js';
import { runForwarded } from '../forwarded.js';

const FORGETS_ITSELF = "ERR I tried hard but I can't forget myself...";

function unknownNode(id: string): CommandError {
  return new CommandError(`${UNKNOWN_NODE} ${id}`);
}

function idAt(argv: Argv, position: number): string {
  const id = argv.keyword(position);
  if (!isClusterId(id) && !isGroupId(id)) throw unknownNode(argv.excerpt(position));
  return id;
}

/** The bus port that may follow means nothing to a node with one port, but must be a number. */
function addressToMeet(argv: Argv): string {
  if (argv.count > 5) throw wrongArity('cluster|meet');
  if (argv.count === 5) argv.integer(4);
  return hostAndPortAt(argv, 2);
}

/** An empty node has no group to link to, so it is asked to found one and to meet this node. */
async function invite(address: string, { env }: NodeContext): Promise<void> {
  const colon = env.address.lastIndexOf(':');
  const request = ['CLUSTER', 'MEET', env.address.slice(0, colon), env.address.slice(colon + 1)];
  const outcome = await callNode(address, env, request, env.settings.joinTimeoutMs);
  if (outcome.kind !== 'reply') throw new CommandError(`ERR ${outcome.message.replace(/^ERR /, '')}`);
}

function meeting(address: string, node: NodeContext): LeaderAction {
  return async ({ replica, gossip }) => {
    if (replica.ownRecord().nodes.some((each) => each.address === address)) return OK;
    await gossip.link(address).catch((error: unknown) => {
      if (error instanceof CommandError && error.message.includes(NO_CLUSTER)) return invite(address, node);
      throw error;
    });
    return OK;
  };
}

function planMeet(argv: Argv, node: NodeContext): LeaderAction {
  const address = addressToMeet(argv);
  requireOwnTopology(node);
  return meeting(address, node);
}

/** Resolves to whether the node at `address` is of this very group. That needs no leader, so it can end the lack of one. */
async function meetOwnNode(
  { identity, core, peers }: Replica,
  address: string,
  { env }: NodeContext,
): Promise<boolean> {
  const outcome = await callNode(address, env, ['CLUSTER', 'MYID'], env.settings.connectionTimeoutMs);
  if (outcome.kind === 'lost' && core.leaderId === NO_NODE) throw new CommandError(`ERR ${outcome.message}`);
  const clusterId = outcome.kind === 'reply' ? String(outcome.value) : '';
  if (!isClusterId(clusterId) || groupIdOf(clusterId) !== identity.groupId) return false;
  const id = nodeIdOf({ clusterId, address });
  if (id === core.id || peers.isConnected(id)) return true;
  env.logger.info(`looking for node ${id} at ${address}`);
  env.noteRarePath('lost member met at its new address');
  peers.meet(id, address);
  if (await env.turns.waitFor(() => peers.isConnected(id), env.settings.connectionTimeoutMs)) return true;
  throw new CommandError(`ERR Node ${id} at ${address} takes no link from this one; the log says why`);
}

function meet(call: NodeCall): void {
  const { argv, node, later } = call;
  const { lifecycle } = node;
  const { replica } = lifecycle;
  if (replica?.core.log.membership.members.some(({ id }) => id !== replica.core.id && !replica.peers.isConnected(id))) {
    const kept = Argv.of(Array.from({ length: argv.count }, (_, i) => Buffer.from(argv.bytes(i))));
    const link = () => new Promise<Buffer>((resolve) => runForwarded({ ...call, later: resolve }, planMeet, kept));
    later(meetOwnNode(replica, addressToMeet(argv), node).then((isOwn) => (isOwn ? OK : link())));
    return;
  }
  if (replica) {
    runForwarded(call, planMeet, argv);
    return;
  }
  const action = meeting(addressToMeet(argv), node);
  requireSelfManaged(node);
  later(lifecycle.found(undefined, []).then(() => action(lifecycle.requireGroup())));
}

function requireEmptyGroup(replica: Replica): void {
  requireCurrent(replica);
  if (replica.state.holdsData || replica.state.topology.ownClaims.length > 0)
    throw new CommandError('ERR To set a master the node must be empty and without assigned slots.');
}

async function moveTo(group: GroupRecord, { lifecycle, env }: NodeContext): Promise<Buffer> {
  await leaveGroup(lifecycle, requireEmptyGroup, env, group);
  await lifecycle.join(addressesOf(group));
  return OK;
}

function replicate({ argv, node, reply, later }: NodeCall): void {
  const id = idAt(argv, 2);
  const { group, replica } = node.lifecycle;
  const groupId = group && groupOfNode(group.gossip, id);
  if (!replica || groupId === undefined) throw unknownNode(id);
  if (id === myId(replica)) throw new CommandError("ERR Can't replicate myself");
  const other = replica.state.topology.linked.get(groupId);
  if (other) {
    requireOwnTopology(node);
    later(moveTo(other, node));
  } else if (replica.core.leader) {
    throw new CommandError('ERR This node leads that same shardgroup; use CLUSTER FAILOVER on the other node');
  } else reply.ok();
}

function reset({ argv, node, later }: NodeCall): void {
  if (argv.count > 3) throw wrongArity('cluster|reset');
  if (argv.count === 3 && !argv.is(2, 'hard') && !argv.is(2, 'soft')) throw new CommandError(SYNTAX_ERROR);
  later(leaveGroup(node.lifecycle, requireNothingToLose, node.env).then(() => OK));
}

async function forgetOwnNode({ batcher, core, changes }: Replica, id: string): Promise<void> {
  const nodeId = Number.parseInt(id.slice(GROUP_ID_DIGITS), 16);
  const isMember = await batcher.asLeader(() => {
    const { membership } = core.log;
    if (isGroupId(id) || nodeId === core.id) throw new CommandError(FORGETS_ITSELF);
    if (membership.retiredIds.includes(nodeId)) return false;
    if (!findMember(membership, nodeId)) throw unknownNode(id);
    return true;
  });
  if (isMember) await changes.remove(nodeId);
}

async function forgetElsewhere({ replica, gossip }: LocalGroup, id: string, node: NodeContext): Promise<void> {
  const { batcher, state } = replica;
  const groupId = groupIdOf(id);
  requireOwnTopology(node);
  // A group that does not answer is judged by what it last said.
  const refresh = () =>
    gossip.refresh(groupId).catch((error: unknown) => {
      if (!(error instanceof CommandError)) throw error;
    });
  // Whether the id means a whole group depends on who leads that now.
  if (await batcher.asLeader(() => state.topology.linked.has(groupId))) await refresh();
  const group = await batcher.asLeader(() => {
    const linked = state.topology.linked.get(groupId);
    if (!linked && !state.topology.tombstones.has(groupId)) throw unknownNode(id);
    return linked;
  });
  if (!group) return;
  if (isGroupId(id) || group.nodes[0]!.clusterId === id) return gossip.exchange.forget(groupId);
  await askGroup(group, ['CLUSTER', 'FORGET', id], "the node's shardgroup", node.env);
  await refresh();
}

function planForget(argv: Argv, node: NodeContext): LeaderAction {
  const id = idAt(argv, 2);
  return async (group) => {
    const { replica } = group;
    await (id.startsWith(replica.identity.groupId) ? forgetOwnNode(replica, id) : forgetElsewhere(group, id, node));
    return OK;
  };
}

function forget(call: NodeCall): void {
  const replica = call.node.lifecycle.requireReplica();
  const id = idAt(call.argv, 2);
  if (id === myId(replica)) throw new CommandError(FORGETS_ITSELF);
  if (id === clusterIdOf(replica.identity.groupId, replica.core.leaderId))
    throw new CommandError("ERR Can't forget my master!");
  runForwarded(call, planForget, call.argv);
}

export const clusterMembershipCommands = nodeFamily(ADMINISTRATION, [
  {
    name: 'cluster|meet',
    arity: -4,
    summary:
      'Links this group and that of another node, or finds a member of this one at a new address. An empty node first founds a group without slots.',
    plan: planMeet,
    run: meet,
  },
  {
    name: 'cluster|replicate',
    arity: 3,
    summary: "Leaves a group that has no keys and no slots, and joins the named node's group.",
    run: replicate,
  },
  {
    name: 'cluster|forget',
    arity: 3,
    summary: "Removes a follower from its group. A leader's or a group's id removes that group, if it is empty.",
    plan: planForget,
    run: forget,
  },
  {
    name: 'cluster|reset',
    traits: ['retires-node'],
    arity: -2,
    summary: 'Leaves the group, unless that would lose data, and becomes an empty node with a new id.',
    run: reset,
  },
]);
