import { groupIdOf, isClusterId } from '../../../shardgroups/group-record.js';
import { joinRanges, SLOT_COUNT, type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import type { Gossip } from '../../cluster/gossip/gossip.js';
import type { NodeContext } from '../../dispatch/command.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { parseInt64 } from '../../protocol/int64.js';

export function slotAt(argv: Argv, position: number): number {
  const slot = parseInt64(argv.buffer, argv.start(position), argv.end(position));
  if (slot === undefined || slot < 0 || slot >= SLOT_COUNT) throw new CommandError('ERR Invalid or out of range slot');
  return Number(slot);
}

/** Throws if a slot is in two of the ranges, or was marked in `seen` by an earlier call. */
function distinctRanges(ranges: readonly SlotRange[], seen: Uint8Array = new Uint8Array(SLOT_COUNT)): SlotRange[] {
  for (const slot of slotsIn(ranges))
    if (seen[slot]!++ > 0) throw new CommandError(`ERR Slot ${slot} specified multiple times`);
  return joinRanges(ranges);
}

/** The arguments `[from, to)`, each a slot. */
export function slotsAt(argv: Argv, from: number, to: number): SlotRange[] {
  if (from >= to) throw new CommandError('ERR No slot is named');
  const slots = Array.from({ length: to - from }, (_, i) => slotAt(argv, from + i));
  return distinctRanges(slots.map((slot) => ({ start: slot, end: slot })));
}

/** The arguments `[from, to)`, in pairs of a first and a last slot. */
export function slotRangesAt(argv: Argv, from: number, to: number, seen?: Uint8Array): SlotRange[] {
  if (from >= to) throw new CommandError('ERR No slot is named');
  if ((to - from) % 2 !== 0)
    throw new CommandError(`ERR The range that starts at '${argv.excerpt(to - 1)}' has no end`);
  const ranges = Array.from({ length: (to - from) / 2 }, (_, i) => {
    const [start, end] = [slotAt(argv, from + 2 * i), slotAt(argv, from + 2 * i + 1)];
    if (start > end) throw new CommandError(`ERR start slot number ${start} is greater than end slot number ${end}`);
    return { start, end };
  });
  return distinctRanges(ranges, seen);
}

/** Those of this node's group, as far as it knows. */
export function ownSlotsOf({ lifecycle }: NodeContext): SlotRange[] {
  return joinRanges(lifecycle.replica?.state.topology.ownClaims ?? []);
}

/** The group of a known node, which may be this node's own. */
export function groupOfNode(gossip: Gossip, clusterId: string): string | undefined {
  const groupId = groupIdOf(clusterId);
  const group = isClusterId(clusterId) ? gossip.records().find(({ id }) => id === groupId) : undefined;
  return group?.nodes.some((node) => node.clusterId === clusterId) ? groupId : undefined;
}
