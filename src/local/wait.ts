import { doubling, RetryableError, retry } from '../net/retry.js';
import { systemClock } from '../net/system-clock.js';

export interface WaitOptions {
  /** Completes "timed out waiting for …". */
  readonly what?: string;
  readonly timeoutMs?: number;
}

const PAUSE_MS = doubling(5, 100);

/** Polls until `condition` gives a truthy value. A throw counts as false, and the last one explains a timeout. */
export function waitFor<T>(
  condition: () => T | false | undefined | Promise<T | false | undefined>,
  { what = condition.toString(), timeoutMs = 30_000 }: WaitOptions = {},
): Promise<T> {
  const giveUp = (cause: string): never => {
    throw new Error(`timed out after ${timeoutMs} ms waiting for ${what}${cause}`);
  };
  return retry(systemClock, { timeoutMs, pauseMs: PAUSE_MS, giveUp }, async () => {
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      throw new RetryableError(`: ${(error as Error).message}`);
    }
    throw new RetryableError();
  });
}
