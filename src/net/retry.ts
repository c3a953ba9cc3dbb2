// The one loop that tries something again, in a node and in the tools. An attempt says that another is worth making by
// throwing `RetryableError`; anything else that it throws ends the loop. There is always a first attempt, and one that
// is under way is never cut short, so the time limit is only looked at between attempts.

import { type Clock, sleep } from '../../raft/runtime/clock.js';

/** A failure that an election, a restart or a little time may mend. */
export class RetryableError extends Error {}

export interface RetryPolicy<T> {
  /** From the start, or from the last call of `advanced`. Without it, time is no reason to give up. */
  readonly timeoutMs?: number;
  /** A function is told how many attempts have failed. */
  readonly pauseMs: number | ((failures: number) => number);
  /** Asked after each failure that comes in time. False gives up. */
  readonly isWanted?: () => boolean;
  /** Gets the message of the last failure, and gives the result or throws. Without it, that failure is thrown. */
  readonly giveUp?: (cause: string) => T;
}

export interface Attempt {
  /** From 1. */
  readonly number: number;
  /** Reports progress, which starts the time limit afresh. */
  advanced(): void;
}

export function doubling(firstMs: number, maxMs: number): (failures: number) => number {
  return (failures) => Math.min(firstMs * 2 ** (failures - 1), maxMs);
}

export async function retry<T>(
  clock: Clock,
  { timeoutMs, pauseMs, isWanted, giveUp }: RetryPolicy<NoInfer<T>>,
  attempt: (attempt: Attempt) => Promise<T>,
): Promise<T> {
  let deadlineMs: number | undefined;
  const advanced = (): void => {
    if (timeoutMs !== undefined) deadlineMs = clock.monotonicMs() + timeoutMs;
  };
  advanced();
  for (let number = 1; ; number++) {
    try {
      return await attempt({ number, advanced });
    } catch (error) {
      if (!(error instanceof RetryableError)) throw error;
      if ((deadlineMs !== undefined && clock.monotonicMs() >= deadlineMs) || isWanted?.() === false) {
        if (!giveUp) throw error;
        return giveUp(error.message);
      }
    }
    await sleep(clock, typeof pauseMs === 'number' ? pauseMs : pauseMs(number));
  }
}
