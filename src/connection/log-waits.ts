import type { Clock } from '../../raft/runtime/clock.js';
import { type Turns, WAITING_TURN_MS } from '../../raft/runtime/turns.js';
import type { Client } from './client.js';

/** `timeout` and `error` are also the two ways of `CLIENT UNBLOCK`. */
export type WaitEnd = 'reached' | 'timeout' | 'error';

/** The clients that wait, in `WAIT` or `WAITAOF`, for the log to reach other nodes or their disks. */
export class LogWaits {
  private readonly waiting = new Map<Client, { end?: WaitEnd }>();

  constructor(
    private readonly clock: Clock,
    private readonly turns: Turns,
  ) {}

  get count(): number {
    return this.waiting.size;
  }

  has(client: Client): boolean {
    return this.waiting.has(client);
  }

  /** Asks `isReached` in every turn. A timeout of 0 is none, so a client that hangs up ends its wait. */
  async add(client: Client, isReached: () => boolean, timeoutMs: number): Promise<WaitEnd> {
    const { clock, turns } = this;
    const deadlineMs = timeoutMs > 0 ? clock.monotonicMs() + timeoutMs : Infinity;
    const wait: { end?: WaitEnd } = {};
    this.waiting.set(client, wait);
    const attempt = (): WaitEnd | undefined => {
      if (wait.end) return wait.end;
      if (isReached()) return 'reached';
      const leftMs = deadlineMs - clock.monotonicMs();
      if (leftMs <= 0 || client.inbox.hasEnded || client.isClosing) return 'timeout';
      turns.wakeIn(Math.min(leftMs, WAITING_TURN_MS));
      return undefined;
    };
    try {
      return (await turns.until(attempt, Infinity)) ?? 'timeout';
    } finally {
      this.waiting.delete(client);
    }
  }

  /** Returns whether the client was waiting. */
  end(client: Client, end: WaitEnd): boolean {
    const wait = this.waiting.get(client);
    if (!wait) return false;
    wait.end = end;
    this.turns.wake();
    return true;
  }
}
