import { DurationHistogram } from './duration-histogram.js';
import type { DataStats } from './executor.js';

/** A script can make up any number of codes. Those that come after this many count as `OTHER`. */
const MAX_ERROR_CODES = 128;

/** The calls of a command that entered the slow log. */
export class SlowTally {
  count = 0;
  durationUs = 0;
  longestUs = 0;

  add(durationUs: number): void {
    this.count++;
    this.durationUs += durationUs;
    this.longestUs = Math.max(this.longestUs, durationUs);
  }
}

export class CommandTally {
  calls = 0;
  durationUs = 0;
  /** Calls that gave an error. */
  failedCalls = 0;
  /** Requests that were refused before they ran, and are not among the calls. */
  rejectedCalls = 0;
  readonly histogram = new DurationHistogram();
  readonly slow = new SlowTally();
}

/** The counters of `INFO stats`, `commandstats` and `errorstats`. */
export class Stats implements DataStats {
  connectionsReceived = 0;
  connectionsRejected = 0;
  commandsProcessed = 0;
  inputBytes = 0;
  outputBytes = 0;
  keyspaceHits = 0;
  keyspaceMisses = 0;
  expiredKeys = 0;
  expiredFields = 0;
  evictedKeys = 0;
  evictedClients = 0;
  /** Replies that `ONCE` gave again. */
  repeatedReplies = 0;
  proxyForwarded = 0;
  proxyResent = 0;
  /** Replies that a broken connection lost, and that the group had kept. */
  proxyRecovered = 0;
  /** Attempts whose connection failed before they left, and after. */
  proxyUnsent = 0;
  proxyUnanswered = 0;
  errorReplies = 0;
  turns = 0;
  readonly commands = new Map<string, CommandTally>();
  /** By the first word of the error. */
  readonly errors = new Map<string, number>();
  /** A pipeline mostly repeats one command, which then needs no look-up. */
  private lastName = '';
  private lastTally = new CommandTally();
  /** As a private field, it outlasts `reset`. */
  readonly #resetListeners: (() => void)[] = [];

  tallyOf(name: string): CommandTally {
    if (name === this.lastName) return this.lastTally;
    let tally = this.commands.get(name);
    if (!tally) {
      tally = new CommandTally();
      this.commands.set(name, tally);
    }
    this.lastName = name;
    this.lastTally = tally;
    return tally;
  }

  noteError(error: string): void {
    const { errors } = this;
    // A copy, since a part of a string keeps the whole alive.
    const word = [...(/^[^ ]{1,31}(?= )/.exec(error)?.[0] ?? 'ERR')].join('').replace(/[^!-~]|[#:]/g, '_');
    const code = errors.has(word) || errors.size < MAX_ERROR_CODES ? word : 'OTHER';
    errors.set(code, (errors.get(code) ?? 0) + 1);
    this.errorReplies++;
  }

  /** For counters that are kept elsewhere. */
  onReset(listener: () => void): void {
    this.#resetListeners.push(listener);
  }

  reset(): void {
    Object.assign(this, new Stats());
    for (const listener of this.#resetListeners) listener();
  }
}
