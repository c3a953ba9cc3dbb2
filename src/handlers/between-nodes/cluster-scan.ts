// The far end of a proxy's `SCAN`, which proxy/scan.ts explains.

import { IMPORTING, MIGRATING } from '../../../shardgroups/moves/move-state.js';
import { joinRanges, rangeAt, SLOT_COUNT, withoutRanges } from '../../../shardgroups/slots.js';
import { refusalFor } from '../../acl/refusals.js';
import type { Call } from '../../commands/call.js';
import { scanSlotRange } from '../../commands/data/key-listing.js';
import type { DataCommand } from '../../commands/definition.js';
import type { RoutedCall } from '../../dispatch/command.js';
import { CommandError } from '../../protocol/errors.js';
import { cursorSlot } from '../../proxy/scan.js';
import type { ReplicatedState } from '../../state/replicated-state.js';

/** Marks the second pass over a slot that is moving key by key. Keys go only from source to target, and so does SCAN. */
const AT_TARGET = 2n ** 53n;

/** The redirect of a scan from the source of a migrating slot to its target. */
export function askTarget({ topology, moves }: ReplicatedState, slot: number): CommandError {
  const target = topology.linked.get(moves.open.get(slot)!.peerId);
  return new CommandError(target ? `ASK ${slot} ${target.nodes[0]!.address}` : 'TRYAGAIN The target is not known');
}

/** The last slot that a step from `slot` may scan. */
export function endOfSteadySlots({ topology, moves }: ReplicatedState, slot: number): number {
  const open = joinRanges([...moves.open.keys()].map((start) => ({ start, end: start })));
  return rangeAt(withoutRanges(joinRanges(topology.ownClaims), [...open, ...moves.fenced]), slot)?.end ?? slot;
}

/** One step, on the leader that serves the cursor's slot. It stops where another group or a moving slot comes next. */
export function scanStep({ argv, client, replica, node, inner, reply }: RoutedCall): void {
  const scan = node.commands.named('scan') as DataCommand;
  const denial = inner.denialOf(client, scan, argv, 'toplevel');
  if (denial) throw new CommandError(refusalFor(denial, scan));
  const { moves } = replica.state;
  const slot = cursorSlot(argv);
  const mode = moves.modeOf(slot);
  const isAtTarget = (BigInt(argv.excerpt(1)) & AT_TARGET) !== 0n;
  if (mode === MIGRATING && isAtTarget) throw askTarget(replica.state, slot);
  const lastSlot = endOfSteadySlots(replica.state, slot);
  const cursorAfter = (next: number): bigint => {
    if (next !== 0) return BigInt(next) + (mode === IMPORTING ? AT_TARGET : 0n);
    return mode === MIGRATING ? AT_TARGET + BigInt(slot) : BigInt((lastSlot + 1) % SLOT_COUNT);
  };
  replica.batcher.runAdmitted(
    client.session.database,
    { ...scan, run: (call: Call) => scanSlotRange(call, lastSlot, cursorAfter) },
    argv,
    reply,
  );
}
