import type { Clock, Timer } from './clock.js';

/** The longest time between two turns. Periodic work and deadlines need no timers of their own. */
const IDLE_TURN_MS = 200;
/** The same while something waits that the passing of time can end. */
export const WAITING_TURN_MS = 100;

interface Waiter {
  readonly deadlineMs: number;
  /** Returns whether the wait is over. */
  attempt(): boolean;
  giveUp(): void;
}

/**
 * A node does its work in turns. Sockets, disks and timers only leave their news and call `wake`, so that all that
 * arrived together is handled together, and in one order.
 */
export class Turns {
  private isScheduled = false;
  private isStopped = false;
  private timer: Timer | undefined;
  private timerDueMs = Number.POSITIVE_INFINITY;
  private waiters: Waiter[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly turn: () => void,
    private readonly onFault: (error: unknown) => void,
  ) {}

  wake(): void {
    if (this.isScheduled || this.isStopped) return;
    this.isScheduled = true;
    this.clock.defer(this.runDeferred);
  }

  wakeIn(delayMs: number): void {
    const dueMs = this.clock.monotonicMs() + delayMs;
    if (dueMs >= this.timerDueMs - 1 || this.isStopped) return;
    this.timer?.cancel();
    this.timerDueMs = dueMs;
    this.timer = this.clock.after(Math.max(1, Math.ceil(delayMs)), this.runTimed);
  }

  /**
   * Calls `attempt` in every turn until it returns a value, so that a check and its action cannot be torn apart.
   * Resolves to undefined at the deadline, or when the node stops.
   */
  until<T>(attempt: () => T | undefined, timeoutMs: number): Promise<T | undefined> {
    if (this.isStopped) return Promise.resolve(undefined);
    return new Promise((resolve, reject) => {
      this.waiters.push({
        deadlineMs: this.clock.monotonicMs() + timeoutMs,
        giveUp: () => resolve(undefined),
        attempt() {
          try {
            const result = attempt();
            if (result !== undefined) resolve(result);
            return result !== undefined;
          } catch (error) {
            reject(error);
            return true;
          }
        },
      });
      this.wake();
    });
  }

  /** Resolves to whether `condition` came to hold in time. */
  async waitFor(condition: () => boolean, timeoutMs: number): Promise<boolean> {
    return (await this.until(() => condition() || undefined, timeoutMs)) ?? false;
  }

  /** For the turn to call, at the point where the attempts may act. */
  runAttempts(): void {
    if (this.waiters.length === 0) return;
    const nowMs = this.clock.monotonicMs();
    const waiters = this.waiters;
    this.waiters = [];
    for (const waiter of waiters) {
      if (waiter.attempt()) continue;
      if (nowMs >= waiter.deadlineMs) waiter.giveUp();
      else this.waiters.push(waiter);
    }
  }

  stop(): void {
    this.isStopped = true;
    this.timer?.cancel();
    for (const waiter of this.waiters.splice(0)) waiter.giveUp();
  }

  private readonly runDeferred = (): void => {
    this.isScheduled = false;
    this.run();
  };

  private readonly runTimed = (): void => {
    this.timerDueMs = Number.POSITIVE_INFINITY;
    if (!this.isScheduled) this.run();
  };

  private run(): void {
    if (this.isStopped) return;
    try {
      this.turn();
      this.wakeIn(this.waiters.length > 0 ? WAITING_TURN_MS : IDLE_TURN_MS);
    } catch (error) {
      this.onFault(error);
    }
  }
}
