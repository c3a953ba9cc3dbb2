export interface Timer {
  cancel(): void;
}

/** Time and scheduling, real or simulated. */
export interface Clock {
  monotonicMs(): number;
  /** Unix time. It may jump, and nothing but key expiry depends on it. */
  wallMs(): number;
  /** Fires only after the sockets have been read, so that a stall does not pass for silence. */
  after(delayMs: number, callback: () => void): Timer;
  /** Runs once the input that is ready now has been read. */
  defer(callback: () => void): void;
}

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}
