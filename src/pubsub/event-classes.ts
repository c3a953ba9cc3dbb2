import type { Config } from '../../config/config.js';
import { findOption } from '../../config/lookup.js';
import { eventClasses } from '../../config/value-types.js';
import type { Clock } from '../../raft/runtime/clock.js';
import { encodeRequest } from '../protocol/encode-request.js';

const EVENT_CLASSES_OPTION = 'notify-keyspace-events';

/**
 * The last value that `notify-keyspace-events` was given through any standalone port. A node that was down then, or
 * that has restarted since, would silence the notifications of its group once it led. So nodes pass the value on with a
 * stamp, and each keeps the latest. It lasts while any node that has heard of it runs.
 */
export class SharedEventClasses {
  /** Whether the other nodes have yet to be told. */
  isNews = false;
  private stamp = 0;
  private letters = '';

  constructor(
    private readonly config: Config,
    private readonly clock: Clock,
  ) {}

  /** Empty while nobody has set it. */
  get frames(): Buffer[] {
    return this.stamp === 0 ? [] : [encodeRequest(['classes', this.stamp, this.letters])];
  }

  /** For options that were just set here, for the whole cluster. Returns whether this one is among them. */
  noteShared(pairs: readonly (readonly [name: string, value: string])[]): boolean {
    if (!pairs.some(([name]) => findOption(name)?.field === 'notifyKeyspaceEvents')) return false;
    this.stamp = Math.max(this.stamp + 1, Math.floor(this.clock.wallMs()));
    this.letters = eventClasses.format(this.config.values.notifyKeyspaceEvents);
    this.isNews = true;
    return true;
  }

  /** Throws ConfigError. */
  hear(stamp: number, letters: string): void {
    if (stamp < this.stamp || (stamp === this.stamp && letters <= this.letters)) return;
    this.config.set([[EVENT_CLASSES_OPTION, letters]]);
    this.stamp = stamp;
    this.letters = letters;
    this.isNews = true;
  }
}
