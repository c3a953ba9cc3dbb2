/*
 * A blocking command never waits within its handler. If it finds nothing, it writes no reply and leaves a `Wait`. Its
 * connection runs it again from the start when one of its keys may have something for it, or its time is up.
 */

import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { StreamId } from '../protocol/stream-id.js';
import { int64At } from './arguments.js';
import { parseLongDouble } from './data/long-double.js';

const NEGATIVE_TIMEOUT = 'ERR timeout is negative';

/** Whether a command may wait. It never may in a transaction or in replay. */
export type Blocking = 'allowed' | 'timed-out' | 'never';

/** What a blocking command waits for. It is run again, from its start, once one of the keys holds that type. */
export interface Wait {
  readonly firstKey: number;
  readonly keyCount: number;
  readonly type: number;
  /** 0 is for ever. */
  readonly timeoutMs: number;
  /** A stream reader waits for an entry after its id. One of a group waits for the group's next, or for its loss. */
  readonly groupName?: string;
  /** Finite for one that also claims. It is run again after this long, and when its group has a released entry. */
  readonly claimInMs?: number;
  /** What a stream reader's ids meant when it first ran, since `$` must not move. */
  readonly pinnedIds?: readonly StreamId[];
  /** Its token with that token's slot, if it came within `ONCE`. */
  readonly token?: string;
}

/** Reads a timeout that is given in seconds. */
export function timeoutAt(argv: Argv, index: number): number {
  const seconds = parseLongDouble(argv.buffer, argv.start(index), argv.end(index));
  if (seconds === undefined) throw new CommandError('ERR timeout is not a float or out of range');
  const infinity = argv.excerpt(index).startsWith('-') ? -Infinity : Infinity;
  const timeoutMs = seconds === 'infinite' ? infinity : Number(seconds.significand) * 2 ** seconds.exponent * 1000;
  if (timeoutMs >= 2 ** 63) throw new CommandError('ERR timeout is out of range');
  if (seconds === 'infinite' || timeoutMs <= -1) throw new CommandError(NEGATIVE_TIMEOUT);
  return seconds.significand > 0n ? Math.max(1, Math.ceil(timeoutMs)) : 0;
}

/** Reads a timeout that is given in milliseconds. */
export function timeoutMsAt(argv: Argv, index: number): number {
  const timeoutMs = int64At(argv, index, 'ERR timeout is not an integer or out of range');
  if (timeoutMs < 0) throw new CommandError(NEGATIVE_TIMEOUT);
  return Number(timeoutMs);
}

export const UNBLOCKED = 'UNBLOCKED client unblocked via CLIENT UNBLOCK';
