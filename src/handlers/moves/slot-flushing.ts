// Redis's commands for giving up all slots, and for deleting the keys of slots that were given up.
import { STABLE } from '../../../shardgroups/moves/move-state.js';
import { slotsIn } from '../../../shardgroups/slots.js';
import { ClaimEdit } from '../../cluster/moves/claim-edit.js';
import {
  type Command,
  type LeaderAction,
  type NodeContext,
  nodeFamily,
  OK,
  type RoutedCall,
} from '../../dispatch/command.js';
import type { LocalGroup } from '../../group/local-group.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { requireSelfManaged, TRANSACTIONAL_ADMINISTRATION, WRITES_ON_LEADER } from '../administration.js';
import { slotRangesAt } from '../cluster/slot-arguments.js';
import { runForwarded } from '../forwarded.js';
import { discardStrayKeys } from './stray-keys.js';

function dropAllSlots({ replica: { state } }: LocalGroup, edit: ClaimEdit): Buffer {
  if (state.keyspace.size > 0) throw new CommandError('ERR DB must be empty to perform CLUSTER FLUSHSLOTS.');
  edit.delete(state.topology.ownClaims);
  return OK;
}

function planFlush(_: Argv, node: NodeContext): LeaderAction {
  requireSelfManaged(node);
  return (group) => group.replica.batcher.asLeader(() => dropAllSlots(group, new ClaimEdit(group)));
}

function trimSlots({ argv, replica, reply }: RoutedCall): void {
  if (!argv.is(1, 'ranges')) throw new CommandError('ERR missing ranges argument');
  if (2 * argv.integer(2) !== argv.count - 3) throw new CommandError('ERR invalid number of ranges');
  const ranges = slotRangesAt(argv, 3, argv.count);
  const { topology, moves } = replica.state;
  for (const slot of slotsIn(ranges)) {
    if (topology.ownerOf(slot) === 'ours') throw new CommandError(`ERR the slot ${slot} is served by this node`);
    if (moves.modeOf(slot) !== STABLE) throw new CommandError(`ERR the slot ${slot} is moving to this node`);
  }
  discardStrayKeys(replica, ranges);
  reply.ok();
}

export const slotFlushingCommands: readonly Command[] = [
  ...nodeFamily(TRANSACTIONAL_ADMINISTRATION, [
    {
      name: 'cluster|flushslots',
      arity: 2,
      summary: 'Stops serving every slot. It is refused if the group has keys.',
      plan: planFlush,
      run(call) {
        // An empty node has no slot to give up.
        if (call.node.lifecycle.phase === 'uninitialized') call.reply.ok();
        else runForwarded(call, planFlush, call.argv);
      },
      runInTransaction({ group, claims }, _, node) {
        requireSelfManaged(node);
        return dropAllSlots(group, claims());
      },
    },
  ]),
  {
    ...WRITES_ON_LEADER,
    name: 'trimslots',
    group: 'server',
    arity: -5,
    flags: ['write', 'noscript', 'no_multi'],
    categories: ['keyspace', 'dangerous'],
    needsEveryKey: 'write',
    summary: 'Deletes the stray keys in ranges of slots. It is refused if the group serves or imports one of them.',
    run: trimSlots,
  },
];
