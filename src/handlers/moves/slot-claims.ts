// `CLUSTER ADDSLOTS` and `DELSLOTS`, by which a group takes slots that have no owner, or gives its own up.
import { MIGRATING } from '../../../shardgroups/moves/move-state.js';
import { type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import { ClaimEdit, editWithReservation } from '../../cluster/moves/claim-edit.js';
import {
  type LeaderAction,
  type NodeCall,
  type NodeCommand,
  type NodeContext,
  nodeFamily,
  OK,
} from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import { keysAt } from '../../keyspace/loose-keys.js';
import { slotRefs } from '../../keyspace/scan.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError, wrongArity } from '../../protocol/errors.js';
import { requireSelfManaged, TRANSACTIONAL_ADMINISTRATION } from '../administration.js';
import { slotRangesAt, slotsAt } from '../cluster/slot-arguments.js';
import { forwarded, runForwarded } from '../forwarded.js';

const KEYS_PER_TRANSFER = 100;

function namedSlots(argv: Argv, node: NodeContext): SlotRange[] {
  const name = argv.keyword(1);
  const inPairs = name.endsWith('range');
  if (inPairs && argv.count % 2 !== 0) throw wrongArity(`cluster|${name}`);
  const ranges = (inPairs ? slotRangesAt : slotsAt)(argv, 2, argv.count);
  requireSelfManaged(node);
  return ranges;
}

/** A slot that is migrating is given up to its target, with the keys that are left. */
async function finishMigration({ replica, migrations }: LocalGroup, slot: number, env: NodeEnvironment): Promise<void> {
  const { batcher, state } = replica;
  for (;;) {
    const { database, keys, targetId } = await batcher.asLeader(() => {
      const { keyspace } = state;
      const store = keyspace.stores.find(({ index }) => index.countInSlot(slot) > 0) ?? keyspace.storeOf(0);
      const peerId = state.moves.modeOf(slot) === MIGRATING ? state.moves.open.get(slot)?.peerId : undefined;
      if (peerId === undefined) throw new CommandError(`ERR Slot ${slot} changed its state meanwhile`);
      return {
        database: store.database,
        keys: keysAt(store, slotRefs(store, slot, KEYS_PER_TRANSFER)),
        targetId: peerId,
      };
    });
    if (keys.length === 0) return migrations.transferEmptySlot(slot, targetId);
    const timeoutMs = env.settings.proxyResponseTimeoutMs;
    await migrations.exportKeys({ slot, database, keys, targetId, copies: false, replaces: false, timeoutMs });
  }
}

function planAdd(argv: Argv, node: NodeContext): LeaderAction {
  const ranges = namedSlots(argv, node);
  return (group) => editWithReservation(group, ranges, (edit) => edit.add(ranges)).then(() => OK);
}

function planDelete(argv: Argv, node: NodeContext): LeaderAction {
  const ranges = namedSlots(argv, node);
  return async (group) => {
    const { batcher, state } = group.replica;
    const [slot, ...others] = slotsIn(ranges);
    const isMigrating = await batcher.asLeader(() => {
      if (others.length === 0 && state.moves.modeOf(slot!) === MIGRATING) return true;
      new ClaimEdit(group).delete(ranges);
      return false;
    });
    if (isMigrating) await finishMigration(group, slot!, node.env);
    return OK;
  };
}

function add(call: NodeCall): void {
  const { argv, node, later } = call;
  if (node.lifecycle.group) runForwarded(call, planAdd, argv);
  else later(node.lifecycle.found(undefined, namedSlots(argv, node)).then(() => OK));
}

function editing(verb: 'add' | 'delete'): NodeCommand['runInTransaction'] {
  return (scope, argv, node) => {
    scope.claims()[verb](namedSlots(argv, node));
    return OK;
  };
}

const adding = { plan: planAdd, run: add, slotsToReserve: namedSlots, runInTransaction: editing('add') };
const deleting = { ...forwarded(planDelete), runInTransaction: editing('delete') };

export const slotClaimCommands = nodeFamily(TRANSACTIONAL_ADMINISTRATION, [
  {
    ...adding,
    name: 'cluster|addslots',
    arity: -3,
    summary: 'Takes slots that no group serves. On an empty node, founds a group with them.',
  },
  { ...adding, name: 'cluster|addslotsrange', arity: -4, summary: 'Does what ADDSLOTS does, for ranges of slots.' },
  {
    ...deleting,
    name: 'cluster|delslots',
    arity: -3,
    summary: 'Stops serving slots, and keeps their keys. A migrating slot goes to its target.',
  },
  { ...deleting, name: 'cluster|delslotsrange', arity: -4, summary: 'Does what DELSLOTS does, for ranges of slots.' },
  {
    name: 'cluster|bumpepoch',
    arity: 2,
    summary: "Answers STILL with the group's term, since epochs belong to slots and rise by themselves.",
    run: ({ node, reply }) => reply.simple(`STILL ${node.lifecycle.requireReplica().core.term}`),
  },
  {
    name: 'cluster|set-config-epoch',
    arity: 3,
    summary: 'Is refused, since epochs belong to slots and rise by themselves.',
    run() {
      throw new CommandError('ERR A node has no epoch to set: each slot has its own, which rises when it moves');
    },
  },
]);
