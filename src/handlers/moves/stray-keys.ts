// The operator's view of *stray keys*: those that a group holds in slots which it neither owns nor imports.
import { keySlot, rangeAt, rangesWhere, type SlotRange, withinRanges } from '../../../shardgroups/slots.js';
import { unservedSlots } from '../../cluster/moves/lost-slots.js';
import { refuseIfLocked } from '../../cluster/moves/open-slots.js';
import type { DataCommand } from '../../commands/definition.js';
import type { RoutedCall, RoutedCommand } from '../../dispatch/command.js';
import { Argv } from '../../protocol/argv.js';
import type { Replica } from '../../replication/replica.js';
import { READS_ON_LEADER, WRITES_ON_LEADER } from '../administration.js';
import { slotRangesAt } from '../cluster/slot-arguments.js';

function listSlots({ replica: { state }, reply }: RoutedCall): void {
  const ranges = rangesWhere(unservedSlots(state), (slot) => state.keyspace.countVisible(slot) > 0);
  reply.value(ranges.map((range) => [range.start, range.end, state.keyspace.countInRanges([range])]));
}

function dump({ argv, client, replica: { batcher, state }, node, reply }: RoutedCall): void {
  const key = argv.bytes(2);
  const { database } = client.session;
  if (!rangeAt(unservedSlots(state), keySlot(key, 0, key.length)) || batcher.typeOf(database, key) === undefined) {
    reply.nil();
    return;
  }
  reply.array(2);
  for (const name of ['dump', 'pexpiretime'])
    batcher.runAdmitted(database, node.commands.named(name) as DataCommand, Argv.of([name, key]), reply);
}

/** Returns how many there were. */
export function discardStrayKeys({ batcher, state }: Replica, ranges: readonly SlotRange[]): number {
  const discard = withinRanges(unservedSlots(state), ranges);
  for (const { slot } of state.moves.transfers.values()) if (rangeAt(discard, slot)) refuseIfLocked(state.moves, slot);
  const count = state.keyspace.countInRanges(discard);
  if (count > 0) batcher.change({ type: 'moves', patch: { discard } });
  return count;
}

/** None names its key to the table, or a proxy would send it to the slot's owner. */
export const strayKeyCommands: readonly RoutedCommand[] = [
  {
    ...READS_ON_LEADER,
    name: 'raft.stray|slots',
    arity: 2,
    summary: 'Lists the ranges of slots that have stray keys, each with its count of them.',
    run: listSlots,
  },
  {
    ...READS_ON_LEADER,
    name: 'raft.stray|dump',
    arity: 3,
    needsEveryKey: 'read',
    summary: 'Gives what DUMP and PEXPIRETIME would for a stray key, or nil for any other.',
    run: dump,
  },
  {
    ...WRITES_ON_LEADER,
    name: 'raft.stray|delete',
    arity: -4,
    needsEveryKey: 'write',
    summary: 'Deletes the stray keys in ranges of slots, and no other key. Returns their count.',
    run: ({ argv, replica, reply }) => reply.integer(discardStrayKeys(replica, slotRangesAt(argv, 2, argv.count))),
  },
];
