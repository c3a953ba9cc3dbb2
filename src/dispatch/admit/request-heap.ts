// While a request runs, it may make an object or two for each argument. With a small heap a million of those are fatal.

import type { Client } from '../../connection/client.js';
import type { Argv } from '../../protocol/argv.js';
import { type Command, type NodeServices, skipsQueue } from '../command.js';

export const TOO_MANY_FOR_HEAP =
  "OOM command not allowed when the node's JavaScript heap has no room for so many arguments; send fewer at a time";

const HEAP_BYTES_PER_ARGUMENT = 160;
/** Fewer fit in the margin that the gauge leaves. */
const MIN_ARGUMENTS = 16_384;

/** Watches and subscriptions lie off the heap, and a transaction runs one command at a time. But a move lists all their keys. */
export function lacksHeapFor(
  { env, lifecycle }: NodeServices,
  { session }: Client,
  command: Command,
  argv: Argv,
): boolean {
  const { transaction } = session;
  const count =
    transaction && command.kind === 'routed' && skipsQueue(command) ? transaction.argumentCount : argv.count;
  if (count < MIN_ARGUMENTS || (command.kind !== 'data' && !lifecycle.replica?.state.moves.modes)) return false;
  return env.gauge(0, count * HEAP_BYTES_PER_ARGUMENT).heapBytes < count * HEAP_BYTES_PER_ARGUMENT;
}
