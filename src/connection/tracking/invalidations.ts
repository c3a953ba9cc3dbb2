/*
 * The way of an invalidation to its client. It must not overtake the reply to an earlier read, or the client would keep
 * that reply for good. So it takes its place behind the replies that wait in the tracking connection's outbox, even if it
 * is for another connection. It does not wait for the write to commit: one too many does no harm.
 *
 * A reply can wait for long, as on a leader that is cut off or behind a forwarded `BLPOP`, and the cache must not stay
 * stale meanwhile. So while an invalidation is held up, a null goes ahead of the queue twice in each election timeout.
 */
import type { NodeEnvironment } from '../../net/environment.js';
import { NO_BYTES } from '../../protocol/bytes.js';
import { ReplyWriter } from '../../protocol/reply-writer.js';
import type { Connection, Tracker } from './tracker.js';

/** How a connection takes invalidations: as RESP3 pushes, as a RESP2 subscriber's messages, or over a tracking link. */
export type Form = 'push' | 'message' | 'link';

/** What comes before the keys. */
export const HEADS: Record<Form, Buffer> = {
  push: Buffer.from('>2\r\n$10\r\ninvalidate\r\n'),
  message: Buffer.from('*3\r\n$7\r\nmessage\r\n$20\r\n__redis__:invalidate\r\n'),
  link: NO_BYTES,
};
const NULLS: Record<Form, Buffer> = {
  push: Buffer.concat([HEADS.push, Buffer.from('_\r\n')]),
  message: Buffer.concat([HEADS.message, Buffer.from('$-1\r\n')]),
  link: Buffer.from('$-1\r\n'),
};
const MAX_SPARE_WRITERS = 64;
/** Nothing counts what is due, and a script can read one key after another that is invalidated at once. */
const MAX_DUE_BYTES = 8 * 1024 * 1024;

/** Whole messages, in the form that their receiver took when the first was written. */
interface Due {
  readonly form: Form;
  readonly writer: ReplyWriter;
}

/** Invalidations that wait behind replies in that connection's outbox. */
interface Hold {
  readonly tracker: Tracker;
  readonly behind: Connection;
  sinceMs: number;
}

/** Undefined if there is no way to tell it: RESP2 has no pushes, and a proxy would take one for a reply. */
export function formFor({ client, redirect }: Tracker): Form | undefined {
  const receiver = redirect ?? client;
  if (receiver.isDropped || receiver.fromProxy) return undefined;
  if (receiver.protocol !== 2) return receiver.protocol === 3 ? 'push' : 'link';
  return redirect?.subscribed ? 'message' : undefined;
}

export class Invalidations {
  /** What the current command has caused. It cannot be sent in the middle of that command's reply. */
  private readonly due = new Map<Tracker, Due | 'all'>();
  private readonly spareWriters: ReplyWriter[] = [];
  /** Oldest first. */
  private readonly holds = new Set<Hold>();

  constructor(private readonly env: Pick<NodeEnvironment, 'clock' | 'settings' | 'turns'>) {}

  get isIdle(): boolean {
    return this.due.size === 0 && this.holds.size === 0;
  }

  addKey(tracker: Tracker, key: Buffer): void {
    const due = this.due.get(tracker) ?? {
      form: formFor(tracker) ?? 'push',
      writer: this.spareWriters.pop() ?? new ReplyWriter(),
    };
    if (due === 'all' || due.writer.length + key.length > MAX_DUE_BYTES) {
      this.addAll(tracker);
      return;
    }
    const { form, writer } = due;
    this.due.set(tracker, due);
    writer.raw(HEADS[form]);
    writer.array(1);
    writer.bulk(key);
  }

  addAll(tracker: Tracker): void {
    this.due.set(tracker, 'all');
  }

  /** Between commands. `current` is the client whose replies are still in the shared writer. */
  sendDue(current: Connection | undefined): void {
    if (this.due.size === 0) return;
    for (const [tracker, due] of this.due) {
      if (current && (tracker.client === current || tracker.redirect === current)) current.outbox.collect();
      // A transaction may have changed the receiver or its protocol since.
      const isUsable = due !== 'all' && due.form === formFor(tracker);
      this.send(tracker, isUsable ? due.writer.take() : undefined);
      if (isUsable && this.spareWriters.length < MAX_SPARE_WRITERS) this.spareWriters.push(due.writer);
    }
    this.due.clear();
  }

  /** Between clients. `bytes` are whole messages in the tracker's present form. Without them, it is a null. */
  send(tracker: Tracker, bytes: Buffer | undefined): void {
    const { client } = tracker;
    const receiver = tracker.redirect ?? client;
    const form = formFor(tracker);
    if (!form) this.reportBrokenRedirect(tracker);
    else if (receiver === client || !client.outbox.isHolding) this.push(tracker, receiver, bytes ?? NULLS[form]);
    else {
      this.hold(tracker, client, bytes?.length ?? 0, () => {
        const formNow = formFor(tracker);
        if (!formNow) this.reportBrokenRedirect(tracker);
        else this.push(tracker, tracker.redirect ?? client, formNow === form && bytes ? bytes : NULLS[formNow]);
      });
    }
  }

  /** Between clients. Has the client drop its cache now, and again once it has the replies that wait. */
  sendAllAtOnce(tracker: Tracker): void {
    if (tracker.client.outbox.isHolding || tracker.redirect?.outbox.isHolding) this.sendAhead(tracker);
    this.send(tracker, undefined);
  }

  /** Called in each turn. */
  reviewHolds(): void {
    const { holds, env } = this;
    if (holds.size === 0) return;
    const nowMs = env.clock.monotonicMs();
    const late = new Set<Tracker>();
    for (const hold of holds) {
      const leftMs = hold.sinceMs + env.settings.electionTimeoutMs / 2 - nowMs;
      if (leftMs > 0) {
        env.turns.wakeIn(leftMs);
        break;
      }
      holds.delete(hold);
      if (hold.behind.isDropped) continue;
      late.add(hold.tracker);
      hold.sinceMs = nowMs;
      holds.add(hold);
    }
    for (const tracker of late) this.sendAhead(tracker);
  }

  private push(tracker: Tracker, receiver: Connection, bytes: Buffer): void {
    receiver.push(bytes);
    if (receiver.outbox.isHolding) this.hold(tracker, receiver, 0);
  }

  private hold(tracker: Tracker, behind: Connection, heldBytes: number, onRelease?: () => void): void {
    const hold = { tracker, behind, sinceMs: this.env.clock.monotonicMs() };
    this.holds.add(hold);
    behind.outbox.afterCollected(heldBytes, () => {
      this.holds.delete(hold);
      onRelease?.();
    });
    behind.recount();
  }

  private sendAhead(tracker: Tracker): void {
    const form = formFor(tracker);
    const receiver = tracker.redirect ?? tracker.client;
    // A subscriber tells a message from a reply only by its place.
    if (form === 'message') receiver.push(NULLS.message);
    else if (form) receiver.pushAhead(NULLS.push);
  }

  private reportBrokenRedirect(tracker: Tracker): void {
    const { client, redirect } = tracker;
    if (!redirect?.isDropped) return;
    tracker.isRedirectBroken = true;
    if (client.protocol === 3) client.push(Buffer.from(`>2\r\n$21\r\ntracking-redir-broken\r\n:${redirect.id}\r\n`));
  }
}
