import { SLOT_COUNT } from '../../shardgroups/slots.js';
import type { Topology } from '../../shardgroups/topology.js';
import { readCursor } from '../commands/data/scan-arguments.js';
import type { Argv } from '../protocol/argv.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { ForwardedRequest } from './forwarded-request.js';

// A cursor holds its slot, and a node scans in the order of slots. So SCAN goes through the cluster in that order, each
// step is routed like a command for that slot, and a slot that moves is met once wherever it is then.

export function cursorSlot(argv: Argv): number {
  return readCursor(argv, 1) % SLOT_COUNT;
}

function firstAssigned(topology: Topology, from: number): number {
  let slot = from;
  while (slot < SLOT_COUNT && topology.ownerOf(slot) === 'unassigned') slot++;
  return slot;
}

/** The step for a client's `SCAN`, or undefined if no slot is left. Throws CommandError. */
export function scanRequest(argv: Argv, topology: Topology): ForwardedRequest | undefined {
  const slot = firstAssigned(topology, cursorSlot(argv));
  if (slot === SLOT_COUNT) return undefined;
  const options = Array.from({ length: argv.count - 2 }, (_, i) => argv.bytes(i + 2));
  const request = encodeRequest(['RAFT.PROXY.SCAN', slot === cursorSlot(argv) ? argv.bytes(1) : slot, ...options]);
  return new ForwardedRequest(request, 0, request.length, slot, false, undefined);
}
