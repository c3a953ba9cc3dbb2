import type { NodeEnvironment } from '../../../net/environment.js';
import { CommandError } from '../../../protocol/errors.js';
import type { Client } from '../../client.js';
import { Tracker } from '../tracker.js';
import { OWN_NODE, type Question } from './messages.js';
import { ServedLink, type ServingHost } from './served-link.js';

/** Beyond this many links, marks open no more. The proxy notices by their count, and has its clients drop their caches. */
const MAX_LINKS_FOR_MARKS = 8192;

export interface Mark {
  readonly linkId: string;
  readonly trackerId: number;
  readonly tracksReads: boolean;
  readonly skipsOwnWrites: boolean;
  /** The proxy had had no answer on that link yet. */
  readonly isEarly: boolean;
}

/** The tracker of a proxy's connection, from one mark to the next. What its commands read and write counts for another. */
class StandIn extends Tracker {
  constructor(
    client: Client,
    { tracksReads, skipsOwnWrites }: Mark,
    private readonly find: () => Tracker | undefined,
  ) {
    super(0, client, { invalidateAllOf() {}, remove() {} });
    this.mode = tracksReads ? 'default' : 'optin';
    this.skipsOwnWrites = skipsOwnWrites;
  }

  override get subject(): Tracker | undefined {
    return this.find();
  }
}

/**
 * The tracking links that proxies have to this node.
 *
 * A proxy does not wait for its link before it sends a read, so a mark can come first, and then opens the link's state.
 * That state could be lost before the link arrives, as in a restart. So the proxy counts such early marks, and trusts the
 * link only once an answer has the same count. A later mark for an unknown link means that the link has closed.
 */
export class ServedLinks {
  private readonly links = new Map<string, ServedLink>();

  constructor(
    private readonly host: ServingHost & { find(id: number): Tracker | undefined },
    private readonly env: Pick<NodeEnvironment, 'clock' | 'settings' | 'turns'>,
  ) {}

  get isIdle(): boolean {
    return this.links.size === 0;
  }

  /** The tracker for the commands that follow on a proxy's connection. */
  standInFor(client: Client, mark: Mark): Tracker | undefined {
    const { linkId, trackerId, tracksReads, isEarly } = mark;
    if (linkId === OWN_NODE) return new StandIn(client, mark, () => this.host.find(trackerId));
    const opens = isEarly && this.links.size < MAX_LINKS_FOR_MARKS;
    const link = this.links.get(linkId) ?? (opens ? this.open(linkId) : undefined);
    if (!link) return undefined;
    if (isEarly) link.earlyMarks++;
    return new StandIn(client, mark, () => (tracksReads ? link.findOrAdd(trackerId) : link.find(trackerId)));
  }

  /** Throws CommandError. */
  ask(client: Client, linkId: string, question: Question): void {
    const replica = this.host.replica();
    if (!replica) throw new CommandError('TRYAGAIN This node serves no shardgroup');
    const known = this.links.get(linkId);
    const isFirst = !known?.client && !client.session.tracker && !client.fromProxy;
    if (known?.isClosed || (!isFirst && known?.client !== client))
      throw new CommandError('ERR This connection is not that tracking link');
    const link = known ?? this.open(linkId);
    if (isFirst) link.attach(client);
    link.ask(question, replica);
    // A sole voter confirms its round at the end of this turn, and no message would bring the next.
    this.env.turns.wake();
  }

  /** Between clients. */
  flush(mayAnswer: boolean): void {
    const { clock, settings } = this.env;
    for (const [id, link] of this.links) {
      if (!link.client && clock.monotonicMs() - link.openedAtMs > settings.connectionTimeoutMs) link.close();
      link.flush(mayAnswer);
      if (link.isClosed) this.links.delete(id);
    }
  }

  private open(linkId: string): ServedLink {
    const link = new ServedLink(this.env.clock.monotonicMs(), this.host);
    this.links.set(linkId, link);
    return link;
  }
}
