// The `RAFT.*` commands that found a group, change its members, and move its leadership.
import { NO_NODE } from '../../../raft/core/membership.js';
import { countSlots, SLOT_COUNT } from '../../../shardgroups/slots.js';
import { type LeaderAction, type NodeCall, nodeFamily, OK, rendered } from '../../dispatch/command.js';
import { WIRE_VERSION } from '../../net/wire-version.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, SYNTAX_ERROR, wrongArity } from '../../protocol/errors.js';
import { ADMINISTRATION } from '../administration.js';
import { addressAt, groupIdAt, nodeIdAt, positionsFrom } from '../arguments.js';
import { forwarded } from '../forwarded.js';
import { snapshotNow } from '../server/persistence.js';

const MAX_JOIN_ADDRESSES = 64;

function init({ argv, node, later }: NodeCall): void {
  if (argv.count > 3) throw wrongArity('raft.cluster|init');
  const { sharding, slotConfig } = node.env.settings;
  if (!sharding && countSlots(slotConfig) < SLOT_COUNT) {
    throw new CommandError('ERR slot-config leaves slots out, which needs sharding yes');
  }
  const groupId = argv.count === 3 ? groupIdAt(argv, 2) : undefined;
  later(node.lifecycle.found(groupId, slotConfig).then((id) => rendered((reply) => reply.simple(`OK ${id}`))));
}

function join({ argv, node, later }: NodeCall): void {
  const addresses = positionsFrom(argv, 2, MAX_JOIN_ADDRESSES).map((position) => addressAt(argv, position));
  if (addresses.every((address) => address === node.env.address))
    throw new CommandError('ERR A node cannot join itself');
  later(node.lifecycle.join(addresses).then(() => OK));
}

/** `position` is that of the id, which the address follows. */
export function planAdd(
  argv: Argv,
  position: number,
  joinToken: string,
  votes: boolean,
  wireVersion = WIRE_VERSION,
): LeaderAction {
  const wantedId = nodeIdAt(argv, position, 0);
  const address = addressAt(argv, position + 1);
  return async ({ replica: { changes, identity }, recovery }) => {
    recovery.requireOver();
    const id = await changes.add(wantedId, address, joinToken, votes, wireVersion);
    return rendered((reply) => reply.value([id, identity.groupId]));
  };
}

export function planTransfer(argv: Argv): LeaderAction {
  if (argv.count > 2) throw wrongArity('raft.transfer_leader');
  const target = argv.count === 2 ? nodeIdAt(argv, 1, 1) : NO_NODE;
  return ({ replica: { changes } }) => changes.transferLeadership(target).then(() => OK);
}

export function campaign({ node, reply }: NodeCall): void {
  const { core } = node.lifecycle.requireReplica();
  if (!core.mayCampaign) throw new CommandError('ERR This node does not vote, and cannot lead');
  core.campaignNow();
  reply.ok();
}

function planVoting(argv: Argv): LeaderAction {
  const id = nodeIdAt(argv, 2, 1);
  if (!argv.is(3, 'yes') && !argv.is(3, 'no')) throw new CommandError(SYNTAX_ERROR);
  const votes = argv.is(3, 'yes');
  return ({ replica: { changes } }) => changes.setVoting(id, votes).then(() => OK);
}

function compact(call: NodeCall): void {
  const { argv, node, client, reply } = call;
  if (argv.count > 3) throw wrongArity('raft.debug|compact');
  const isAsync = argv.count === 3 ? argv.keyword(2) : '0';
  if (!/^(0|-?[1-9]\d{0,17})$/.test(isAsync)) throw new CommandError('ERR invalid compact async value');
  const replica = node.lifecycle.requireReplica();
  if (isAsync === '0') {
    call.later(snapshotNow(call, replica, true));
  } else {
    // Only once the connection's earlier writes have committed can the snapshot hold them.
    client.outbox.onRelease(false, 0, () => replica.raft.compactor.request(true));
    reply.ok();
  }
}

export const raftCommands = nodeFamily(ADMINISTRATION, [
  { name: 'raft.cluster|init', arity: -2, summary: 'Founds a shardgroup with this node as its first.', run: init },
  { name: 'raft.cluster|join', arity: -3, summary: 'Joins the shardgroup of the nodes at the addresses.', run: join },
  {
    name: 'raft.node|add',
    arity: 4,
    summary: 'Keeps a place, as a learner, for a node that will join with this id or from this address.',
    ...forwarded((argv) => planAdd(argv, 2, '', true)),
  },
  {
    name: 'raft.node|remove',
    arity: 3,
    summary: 'Removes a node for good. Its id is never used again.',
    ...forwarded((argv) => {
      const id = nodeIdAt(argv, 2, 1);
      return ({ replica: { changes } }) => changes.remove(id).then(() => OK);
    }),
  },
  {
    name: 'raft.node|voting',
    arity: 4,
    summary: 'With NO, makes a member a replica that never votes. With YES, it votes again once it has caught up.',
    ...forwarded(planVoting),
  },
  {
    name: 'raft.transfer_leader',
    arity: -1,
    summary: 'Hands leadership to the node, or to the one that is furthest along.',
    ...forwarded(planTransfer),
  },
  { name: 'raft.timeout_now', arity: 1, summary: 'Starts an election on this node at once.', run: campaign },
  {
    name: 'raft.debug|compact',
    arity: -2,
    summary: "Takes a snapshot on this node, and cuts the node's log there. With 1, it answers without waiting.",
    run: compact,
  },
]);
