import { setTimeout as sleep } from 'node:timers/promises';

export interface WaitOptions {
  /** Completes "timed out waiting for …". */
  readonly what?: string;
  readonly timeoutMs?: number;
}

const FIRST_PAUSE_MS = 5;
const MAX_PAUSE_MS = 100;

/** Polls until `condition` gives a truthy value. A throw counts as "not yet", and the last one explains a time-out. */
export async function waitFor<T>(
  condition: () => T | false | undefined | Promise<T | false | undefined>,
  { what = condition.toString(), timeoutMs = 30_000 }: WaitOptions = {},
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
    let cause = '';
    try {
      const value = await condition();
      if (value) return value;
    } catch (error) {
      cause = `: ${(error as Error).message}`;
    }
    if (performance.now() > deadline) throw new Error(`timed out after ${timeoutMs} ms waiting for ${what}${cause}`);
    await sleep(pauseMs);
  }
}
