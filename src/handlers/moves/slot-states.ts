import { describeSlots } from '../../../shardgroups/group-record.js';
import { MIGRATING } from '../../../shardgroups/moves/move-state.js';
import type { OpenSlot } from '../../../shardgroups/moves/records.js';
import { rangesOf, type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import type { SlotOwner } from '../../../shardgroups/topology.js';
import { askGroup } from '../../cluster/ask-group.js';
import { requireInService } from '../../cluster/in-service.js';
import { ClaimEdit, editWithReservation, refuseIfMoving } from '../../cluster/moves/claim-edit.js';
import { requireNoOldKeys } from '../../cluster/moves/lost-slots.js';
import { type LeaderAction, type NodeContext, nodeFamily, OK } from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { UNKNOWN_NODE } from '../../protocol/refusals.js';
import { LEADER_WAIT_ELECTION_TIMEOUTS } from '../../replication/batcher.js';
import { ADMINISTRATION, requireOwnTopology, TRANSACTIONAL_ADMINISTRATION } from '../administration.js';
import { groupOfNode, slotAt, slotRangesAt } from '../cluster/slot-arguments.js';
import { forwarded } from '../forwarded.js';

/*
 * The commands of a key-by-key migration, apart from `MIGRATE`. `SETSLOT … NODE` ends one with an ownership transfer
 * between the two groups, whichever of them it is sent to, so the slot is never served by both.
 */

const BAD_ACTION = 'ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP';

function openSlots(group: LocalGroup, slots: readonly number[], state: OpenSlot['state'], clusterId: string): void {
  const { replica, gossip } = group;
  const { topology, moves } = replica.state;
  requireInService(group);
  for (const slot of slots) {
    const isOurs = topology.ownerOf(slot) === 'ours';
    if (state === 'migrating' && !isOurs) throw new CommandError(`ERR I'm not the owner of hash slot ${slot}`);
    if (state === 'importing' && isOurs) throw new CommandError(`ERR I'm already the owner of hash slot ${slot}`);
  }
  const peerId = groupOfNode(gossip, clusterId);
  if (peerId === undefined) throw new CommandError(`ERR I don't know about node ${clusterId}`);
  if (peerId === replica.identity.groupId) throw new CommandError('ERR That node is in this same shardgroup');
  const fresh = slots.filter((slot) => moves.open.get(slot)?.peerId !== peerId);
  for (const slot of fresh) {
    refuseIfMoving(moves, slot);
    requireNoOldKeys(replica.state, slot);
    if (moves.modeOf(slot) === MIGRATING) throw new CommandError(`ERR Slot ${slot} is migrating to another shardgroup`);
  }
  const open = fresh.map((slot) => ({ slot, state, peerId, migrationKey: '', importTerm: 0 }));
  if (open.length > 0) replica.batcher.change({ type: 'moves', patch: { open } });
}

/** Only a slot's owner can give it away, so the target asks the owner's leader to transfer it. */
async function askOwner(owner: SlotOwner, slot: number, clusterId: string, env: NodeEnvironment): Promise<void> {
  if (typeof owner === 'string') return;
  await askGroup(owner, ['CLUSTER', 'SETSLOT', slot, 'NODE', clusterId], "the slot's owner", env);
}

async function assign(group: LocalGroup, slot: number, clusterId: string, env: NodeEnvironment): Promise<void> {
  const { batcher, state, identity } = group.replica;
  const ownerId = (): string | undefined => {
    const owner = state.topology.ownerOf(slot);
    return owner === 'ours' ? identity.groupId : owner === 'unassigned' ? undefined : owner.id;
  };
  const settle = (edit: ClaimEdit) => {
    const groupId = groupOfNode(group.gossip, clusterId);
    if (groupId === undefined) throw new CommandError(`${UNKNOWN_NODE} ${clusterId}`);
    if (ownerId() === undefined && groupId === identity.groupId) edit.add(rangesOf([slot]));
    if (ownerId() === groupId && state.moves.open.has(slot)) edit.close([slot]);
    return { wantedId: groupId, isOurs: ownerId() === identity.groupId };
  };
  const { wantedId, isOurs } = await (ownerId() === undefined && clusterId.startsWith(identity.groupId)
    ? editWithReservation(group, rangesOf([slot]), settle)
    : batcher.asLeader(() => settle(new ClaimEdit(group))));
  if (isOurs && wantedId !== identity.groupId) await group.migrations.transferEmptySlot(slot, wantedId);
  if (!isOurs && wantedId === identity.groupId) await askOwner(state.topology.ownerOf(slot), slot, clusterId, env);
  // A third group takes no one's word for who owns a slot. It hears that from the owners, in a moment.
  const timeoutMs = LEADER_WAIT_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs;
  if (await env.turns.waitFor(() => ownerId() === wantedId, timeoutMs)) return;
  throw new CommandError(`ERR Slot ${slot} does not belong to that node; send this command to the slot's owner`);
}

/** Slots change owner one at a time, so an error must say which have gone. */
async function assignAll(group: LocalGroup, slots: number[], clusterId: string, env: NodeEnvironment): Promise<void> {
  for (const [done, slot] of slots.entries()) {
    await assign(group, slot, clusterId, env).catch((error: unknown) => {
      if (done === 0 || !(error instanceof CommandError)) throw error;
      throw new CommandError(
        `ERR Assigned ${describeSlots(rangesOf(slots.slice(0, done)))}, then stopped: ${error.message}`,
      );
    });
  }
}

function planState(
  ranges: readonly SlotRange[],
  action: string,
  clusterId: string | undefined,
  node: NodeContext,
): LeaderAction {
  const slots = [...slotsIn(ranges)];
  const isKnown = ['stable', 'migrating', 'importing', 'node'].includes(action);
  if (!isKnown || (action === 'stable') !== (clusterId === undefined)) throw new CommandError(BAD_ACTION);
  requireOwnTopology(node);
  return async (group) => {
    const { batcher } = group.replica;
    if (clusterId === undefined) await batcher.asLeader(() => new ClaimEdit(group).close(slots));
    else if (action === 'migrating' || action === 'importing') {
      await batcher.asLeader(() => openSlots(group, slots, action, clusterId));
    } else await assignAll(group, slots, clusterId, node.env);
    return OK;
  };
}

function planSetSlot(argv: Argv, node: NodeContext): LeaderAction {
  const ranges = rangesOf([slotAt(argv, 2)]);
  if (argv.count > 5) throw new CommandError(BAD_ACTION);
  return planState(ranges, argv.keyword(3), argv.count === 5 ? argv.keyword(4) : undefined, node);
}

/** Garnet's form: the action, its node unless that is STABLE, and then ranges. */
function planSetRanges(argv: Argv, node: NodeContext): LeaderAction {
  const hasNode = !argv.is(2, 'stable');
  const ranges = slotRangesAt(argv, hasNode ? 4 : 3, argv.count);
  return planState(ranges, argv.keyword(2), hasNode ? argv.keyword(3) : undefined, node);
}

export const slotStateCommands = nodeFamily(ADMINISTRATION, [
  {
    name: 'cluster|setslot',
    arity: -4,
    summary: 'Opens a slot for a key-by-key migration, hands it over once it is empty, or closes it.',
    flags: TRANSACTIONAL_ADMINISTRATION.flags,
    ...forwarded(planSetSlot),
    runInTransaction(scope, argv, node) {
      if (argv.count !== 4 || !argv.is(3, 'stable'))
        throw new CommandError('ERR Only SETSLOT STABLE is allowed inside a transaction');
      requireOwnTopology(node);
      scope.claims().close([slotAt(argv, 2)]);
      return OK;
    },
  },
  {
    name: 'cluster|setslotsrange',
    arity: -4,
    summary: 'Does what SETSLOT does, for ranges of slots.',
    ...forwarded(planSetRanges),
  },
  {
    name: 'asking',
    traits: ['sets-routing', 'wraps-forwarded', 'needs-no-login'],
    arity: 1,
    flags: ['fast'],
    categories: ['connection'],
    summary: 'Lets the next command, or transaction, use a slot that is being imported.',
    run({ client, reply }) {
      client.session.asking = 'next';
      reply.ok();
    },
  },
]);
