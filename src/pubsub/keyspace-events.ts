import type { EventClass, EventListener } from '../commands/events.js';
import type { Entry } from '../keyspace/entry.js';
import type { Publication, Subscriptions } from './subscriptions.js';

const KEYSPACE_PREFIX = Buffer.from('__keyspace@0__:');

/** Turns keyspace events into messages for this node's subscribers, as `notify-keyspace-events` asks. */
export class KeyspaceEvents implements EventListener {
  constructor(
    private readonly settings: { readonly notifyKeyspaceEvents: ReadonlySet<string> },
    private readonly subscriptions: Subscriptions,
    /** Runs the callback if and when the change that is being made has committed. */
    private readonly afterCommit: (callback: () => void) => void,
  ) {}

  onEvent(eventClass: EventClass, event: string, { key, keyStart, keyEnd }: Entry): void {
    const wanted = this.settings.notifyKeyspaceEvents;
    if (wanted.size === 0 || !wanted.has(eventClass) || this.subscriptions.isEmpty) return;
    const channel = Buffer.concat([KEYSPACE_PREFIX, key.subarray(keyStart, keyEnd)]);
    const publications: Publication[] = [];
    if (wanted.has('K')) publications.push({ isSharded: false, channel, message: Buffer.from(event) });
    if (wanted.has('E')) {
      const message = channel.subarray(KEYSPACE_PREFIX.length);
      publications.push({ isSharded: false, channel: Buffer.from(`__keyevent@0__:${event}`), message });
    }
    this.afterCommit(() => {
      for (const publication of publications) this.subscriptions.deliver(publication);
    });
  }
}
