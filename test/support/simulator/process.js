const MAX_STALL_MS = 10;
/** A cost that was meant for small commands may meet a huge one, and the run must still end. */
const MAX_WORK_MS = 3000;
const KINDS = ['input', 'timers'];

/** One run of a program: its clock, and the rule that a dead process does nothing and a paused one does it later. */
export class Process {
  isAlive = true;
  links = new Set();
  /** While paused, what waits: input, and what follows input in a turn of Node's event loop. */
  #backlog;
  /** A slow turn runs ahead of the simulated time, and the next turn waits until that has caught up. */
  #busyUntilMs = 0;
  /** While it does work that cannot be cut: what waits, as during a pause. */
  #behindWork;
  #workEndMs = 0;
  #suspendedMs = 0;

  /**
   * `host` has `name`, `clockRate`, `wallOffsetMs` and perhaps `stallChance`: how likely it is that some milliseconds of
   * work have passed whenever the process looks at its clock. It may also have `takeWorkMs()`, the time of the
   * work since the last look, during which the event loop stands still. `afterEvent` is called whenever the process has run.
   */
  constructor(scheduler, random, host, afterEvent = () => {}) {
    this.host = host;
    this.afterEvent = afterEvent;
    this.scheduler = scheduler;
    const ownNowMs = () => this.nowMs;
    const later = (delayMs, callback) => {
      let isCancelled = false;
      const event = scheduler.at(ownNowMs() + delayMs, () => this.run(() => isCancelled || callback(), 'timers'));
      return {
        cancel() {
          isCancelled = true;
          event.cancel();
        },
      };
    };
    this.clock = {
      monotonicMs: () => {
        if (host.stallChance && random.chance(host.stallChance))
          this.#busyUntilMs = ownNowMs() + random.between(1, MAX_STALL_MS);
        const workMs = host.takeWorkMs?.();
        if (workMs > 0) this.#workUntil(Math.min(ownNowMs() + workMs, scheduler.nowMs + MAX_WORK_MS));
        return (ownNowMs() - this.#suspendedMs) * host.clockRate;
      },
      wallMs: () => Math.floor(scheduler.nowMs + host.wallOffsetMs),
      after: (delayMs, callback) => later(delayMs / host.clockRate, callback),
      // The time that a turn takes, in which more input can gather.
      defer: (callback) => void scheduler.at(ownNowMs() + random.skewed(0.02, 1), () => this.run(callback, 'timers')),
    };
  }

  /** The simulated time that it has got to, which is ahead during a slow turn. */
  get nowMs() {
    return Math.max(this.scheduler.nowMs, this.#busyUntilMs);
  }

  get isWorking() {
    return this.isPaused && this.#busyUntilMs > this.scheduler.nowMs;
  }

  get isPaused() {
    return this.#backlog !== undefined;
  }

  run(callback, kind = 'input') {
    if (!this.isAlive) return;
    const backlog = this.#behindWork ?? this.#backlog;
    if (backlog) {
      backlog[kind].push(callback);
      return;
    }
    callback();
    if (kind === 'timers') this.afterEvent();
  }

  /** The present turn takes this much longer, and nothing is read meanwhile. What it sends from now on waits. */
  work(durationMs) {
    this.#busyUntilMs = Math.max(this.scheduler.nowMs, this.#busyUntilMs) + durationMs;
    const untilMs = this.#busyUntilMs;
    this.pause();
    this.scheduler.at(untilMs, () => this.#busyUntilMs === untilMs && this.resume());
  }

  /** A system call holds the thread for this long. */
  block(durationMs) {
    this.#workUntil(Math.max(this.scheduler.nowMs, this.#busyUntilMs) + durationMs);
  }

  pause() {
    this.#backlog ??= { input: [], timers: [] };
  }

  /** A pause that its monotonic clock does not count. Returns the function that ends it. */
  suspend() {
    const startMs = this.nowMs;
    this.pause();
    return () => {
      this.#suspendedMs += this.nowMs - startMs;
      this.resume();
    };
  }

  resume() {
    const backlog = this.#backlog;
    this.#backlog = undefined;
    if (backlog && this.#behindWork) for (const kind of KINDS) this.#behindWork[kind].unshift(...backlog[kind]);
    else if (backlog) this.#runLate(backlog);
  }

  /** Without `resetsLinks`, as when the power goes, the other ends learn of it only when they next send. */
  exit(resetsLinks) {
    this.isAlive = false;
    for (const link of [...this.links]) link.abort(resetsLinks);
  }

  #runLate({ input, timers }) {
    for (const callback of input) this.run(callback);
    for (const callback of timers) this.scheduler.after(0, () => this.run(callback, 'timers'));
  }

  #workUntil(endMs) {
    this.#busyUntilMs = endMs;
    this.#behindWork ??= { input: [], timers: [] };
    this.scheduler.at(endMs, () => {
      const backlog = this.#behindWork;
      if (this.#workEndMs > endMs || !backlog) return;
      this.#behindWork = undefined;
      this.#runLate(backlog);
    });
    this.#workEndMs = endMs;
  }
}
