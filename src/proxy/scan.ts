import { IMPORTING, MIGRATING } from '../../shardgroups/moves/move-state.js';
import { joinRanges, rangeAt, SLOT_COUNT, withoutRanges } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { refusalFor } from '../acl/refusals.js';
import type { Call } from '../commands/call.js';
import { scanSlotRange } from '../commands/data/key-listing.js';
import { readCursor } from '../commands/data/scan-arguments.js';
import type { DataCommand } from '../commands/definition.js';
import type { RoutedCall } from '../dispatch/command.js';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { CommandError } from '../protocol/errors.js';
import { Flight } from './flight.js';

// A cursor holds its slot, and a node scans in the order of slots. So SCAN goes through the cluster in that order, each
// step is routed like a command for that slot, and a slot that moves is met once wherever it is then.

/** Marks the second pass over a slot that is moving key by key. Keys go only from source to target, and so does SCAN. */
const AT_TARGET = 2n ** 53n;

export function cursorSlot(argv: Argv): number {
  return readCursor(argv, 1) % SLOT_COUNT;
}

function firstAssigned(topology: Topology, from: number): number {
  let slot = from;
  while (slot < SLOT_COUNT && topology.ownerOf(slot) === 'unassigned') slot++;
  return slot;
}

/** The step for a client's `SCAN`, or undefined if no slot is left. Throws CommandError. */
export function scanFlight(argv: Argv, topology: Topology): Flight | undefined {
  const slot = firstAssigned(topology, cursorSlot(argv));
  if (slot === SLOT_COUNT) return undefined;
  const options = Array.from({ length: argv.count - 2 }, (_, i) => argv.bytes(i + 2));
  const request = encodeRequest(['RAFT.PROXY.SCAN', slot === cursorSlot(argv) ? argv.bytes(1) : slot, ...options]);
  return new Flight(request, 0, request.length, slot, false, undefined);
}

/** One step, on the leader that serves the cursor's slot. It stops where another group or a moving slot comes next. */
export function scanStep({ argv, client, replica, node, reply }: RoutedCall): void {
  const scan = node.commands.named('scan') as DataCommand;
  const denial = node.guard.check(client, scan, argv, 'toplevel');
  if (denial) throw new CommandError(refusalFor(denial, scan));
  const { moves, topology } = replica.state;
  const slot = cursorSlot(argv);
  const mode = moves.modeOf(slot);
  const isAtTarget = (BigInt(argv.excerpt(1)) & AT_TARGET) !== 0n;
  if (mode === MIGRATING && isAtTarget) {
    const target = topology.linked.get(moves.open.get(slot)!.peerId);
    throw new CommandError(target ? `ASK ${slot} ${target.nodes[0]!.address}` : 'TRYAGAIN The target is not known');
  }
  const open = joinRanges([...moves.open.keys()].map((start) => ({ start, end: start })));
  const lastSlot =
    rangeAt(withoutRanges(joinRanges(topology.ownClaims), [...open, ...moves.fenced]), slot)?.end ?? slot;
  const cursorAfter = (next: number): bigint => {
    if (next !== 0) return BigInt(next) + (mode === IMPORTING ? AT_TARGET : 0n);
    return mode === MIGRATING ? AT_TARGET + BigInt(slot) : BigInt((lastSlot + 1) % SLOT_COUNT);
  };
  replica.batcher.runAdmitted(
    { ...scan, run: (call: Call) => scanSlotRange(call, lastSlot, cursorAfter) },
    argv,
    reply,
  );
}
