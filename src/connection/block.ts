import type { Timer } from '../../raft/runtime/clock.js';
import type { Wait } from '../commands/blocking.js';
import { STREAM } from '../keyspace/record.js';
import { claimBytes, type Holder } from '../memory/name-table.js';
import type { Argv } from '../protocol/argv.js';
import type { Ticket } from '../replication/gate.js';
import type { Cost } from './client-memory.js';

// What a wait takes of the heap. A stream's share is its id, and a place among its sorted readers.
const BLOCK_HEAP_BYTES = 1024;
const STREAM_HEAP_BYTES = 320;

/** A blocking command, from when it first finds nothing until it has its reply. */
export interface Block<Waiter = unknown> {
  wait: Wait;
  /** Of the run that worked `wait` out. */
  firstRun: Ticket;
  readonly startedAtMs: number;
  readonly deadlineMs: number;
  /** Why it must wait no longer. */
  end: 'timeout' | 'error' | undefined;
  /** It has waited on a follower that new writes no longer reach, and may go on only on a leader. */
  isStranded: boolean;
  /** Empty while the command is to be run again from its start. The value of each claim is its key's index. */
  readonly keys: Holder<Waiter | undefined>;
  timer: Timer | undefined;
}

export function heapBytesOfWait({ type, keyCount, groupName = '', token = '' }: Wait): number {
  return BLOCK_HEAP_BYTES + groupName.length + token.length + (type === STREAM ? keyCount * STREAM_HEAP_BYTES : 0);
}

export function costOfWait(argv: Argv, wait: Wait): Cost {
  const heapBytes = heapBytesOfWait(wait);
  let bytes = heapBytes;
  for (let i = 0; i < wait.keyCount; i++) bytes += claimBytes(argv.length(wait.firstKey + i));
  return { bytes, heapBytes };
}

/** A leader that was deposed may have taken `$` from entries that never commit, and would then skip those that do. */
export function dropUnconfirmedIds(block: Block): void {
  const { verdict } = block.firstRun;
  if (verdict === 'held' || verdict === 'open') return;
  const { pinnedIds, ...wait } = block.wait;
  if (pinnedIds) block.wait = wait;
}
