// A long message lies in memory once, however many subscribers wait for it. So each counts for only its share of it.
import { Fifo } from '../protocol/fifo.js';

/** A shorter message may be copied for a subscriber that is behind. */
export const MIN_SHARED_BYTES = 4096;

export interface SharedMessage {
  /** The subscribers that have not been sent it. */
  holderCount: number;
}

interface Held {
  readonly message: SharedMessage;
  readonly bytes: number;
  /** The other holders' part of `bytes`, as of the last review. */
  othersBytes: number;
}

/** The shared messages in one subscriber's output, oldest first. */
export class SharedMessages {
  /** How much of that output others count for. */
  othersBytes = 0;
  bytes = 0;
  private held = new Fifo<Held>();

  add(message: SharedMessage, bytes: number): void {
    this.hold({ message, bytes, othersBytes: 0 });
  }

  /** Lets go of the messages that cannot be among the last `outputBytes`, and so have been sent. */
  keepWithin(outputBytes: number): void {
    for (let first = this.held.first; first && this.bytes - first.bytes >= outputBytes; first = this.held.first) {
      this.held.shift();
      this.bytes -= first.bytes;
      this.othersBytes -= first.othersBytes;
      first.message.holderCount--;
    }
  }

  /** A share grows as the other subscribers are sent the message. */
  review(): void {
    const { held } = this;
    if (!held.first) return;
    this.held = new Fifo();
    this.bytes = this.othersBytes = 0;
    for (let each = held.shift(); each; each = held.shift()) this.hold(each);
  }

  private hold(held: Held): void {
    held.othersBytes = held.bytes - Math.ceil(held.bytes / held.message.holderCount);
    this.held.push(held);
    this.bytes += held.bytes;
    this.othersBytes += held.othersBytes;
  }
}
