import { keySlot } from '../../../../shardgroups/slots.js';
import { encodeRequest } from '../../../protocol/encode-request.js';
import type { Invalidations } from '../invalidations.js';
import type { Tracker } from '../tracker.js';
import { OWN_NODE } from './messages.js';
import type { TrackingLink } from './tracking-link.js';
import type { TrackingLinks } from './tracking-links.js';

const MARK = 'RAFT.PROXY.TRACK';
const UNMARKED = encodeRequest([MARK]);

/** A command or a transaction that the proxy may forward, of a client that tracks its reads or has `NOLOOP`. */
export class TrackedCommand {
  readonly skipsOwnWrites: boolean;

  constructor(
    readonly tracker: Tracker,
    /** Those that it names. Undefined if it has no tracked read. */
    readonly keys: readonly Buffer[] | undefined,
    private readonly links: TrackingLinks,
    private readonly invalidations: Invalidations,
  ) {
    this.skipsOwnWrites = tracker.skipsOwnWrites;
  }

  /**
   * For each of its requests, whenever that is sent. Gives the link by which that node is to tell of the keys. If there can
   * be none, they are invalidated right behind the reply.
   */
  linkTo(address: string, slot: number, takesMarks: boolean): TrackingLink | typeof OWN_NODE | undefined {
    const { tracker, keys, links } = this;
    if (tracker.hasEnded) return undefined;
    if (links.isOwn(address)) return OWN_NODE;
    const link = takesMarks ? (keys ? links.findOrOpen(address) : links.find(address)) : undefined;
    if (link && !link.isClosed) {
      if (keys) link.addReader(tracker);
      return link;
    }
    if (keys?.length === 0) this.invalidations.addAll(tracker);
    for (const key of keys ?? [])
      if (slot < 0 || keySlot(key, 0, key.length) === slot) this.invalidations.addKey(tracker, key);
    return undefined;
  }
}

interface Marked {
  readonly tracked: TrackedCommand | undefined;
  readonly slot: number;
}

/** The marks on one of a proxy's connections. Each holds until the next, so a client's pipeline needs only one. */
export class Marks {
  private link: TrackingLink | typeof OWN_NODE | undefined;
  private trackerId = 0;
  private tracksReads = false;
  private skipsOwnWrites = false;

  /** What must go ahead of a request, if anything. It gets no reply. A node of the first release takes no marks. */
  before({ tracked, slot }: Marked, address: string, takesMarks: boolean): Buffer | undefined {
    const previous = this.link;
    const link = tracked?.linkTo(address, slot, takesMarks);
    this.link = link;
    if (!tracked || !link) return previous && UNMARKED;
    const { tracker, skipsOwnWrites } = tracked;
    const tracksReads = tracked.keys !== undefined;
    const isAlike = tracksReads === this.tracksReads && skipsOwnWrites === this.skipsOwnWrites;
    if (link === previous && tracker.id === this.trackerId && isAlike) return undefined;
    this.trackerId = tracker.id;
    this.tracksReads = tracksReads;
    this.skipsOwnWrites = skipsOwnWrites;
    const words = [MARK, link === OWN_NODE ? link : link.id, tracker.id];
    if (tracksReads) words.push('reads');
    if (skipsOwnWrites) words.push('noloop');
    if (link !== OWN_NODE && link.countMark()) words.push('early');
    return encodeRequest(words);
  }
}
