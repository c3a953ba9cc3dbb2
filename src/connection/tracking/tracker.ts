import type { Rights } from '../../acl/rights.js';
import { Holder } from '../../memory/name-table.js';
import type { Outbox } from '../outbox.js';

// What these take of the heap. A prefix takes its own length too.
const TRACKER_HEAP_BYTES = 512;
export const PREFIX_HEAP_BYTES = 512;
export const MAX_PREFIXES = 1024;

export function costOfTracker(prefixes: readonly { readonly length: number }[]): number {
  return prefixes.reduce((sum, { length }) => sum + PREFIX_HEAP_BYTES + length, TRACKER_HEAP_BYTES);
}

/** Which reads are tracked: all, those after `CACHING YES`, those not after `CACHING NO`, or none but every write is told. */
export type TrackingMode = 'default' | 'optin' | 'optout' | 'bcast';

/** A client, as far as tracking goes. */
export interface Connection {
  readonly id: number;
  /** `link` is for a client of another node's proxy. */
  readonly protocol: 2 | 3 | 'link';
  readonly outbox: Pick<Outbox, 'isHolding' | 'collect' | 'afterCollected'>;
  readonly session: { readonly login: { readonly rights: Rights } | undefined };
  readonly subscribed: object | undefined;
  readonly fromProxy: object | undefined;
  readonly isDropped: boolean;
  push(bytes: Buffer): void;
  pushAhead(bytes: Buffer): void;
  recount(): void;
}

/** What a tracker needs of `Tracking`. */
interface Owner {
  invalidateAllOf(tracker: Tracker): void;
  remove(tracker: Tracker): void;
}

/** One connection's `CLIENT TRACKING`, from `ON` until `OFF`, `RESET` or its end. */
export class Tracker {
  mode: TrackingMode = 'default';
  /** `NOLOOP`. */
  skipsOwnWrites = false;
  /** `REDIRECT`: the connection that gets its invalidations. */
  redirect: Connection | undefined;
  /** An invalidation was due, and that connection had closed. */
  isRedirectBroken = false;
  /** `CLIENT CACHING` sets `next`, which is `now` for one command, or until the end of its transaction. */
  caching: 'next' | 'now' | undefined;
  /** Owned by `TrackedKeys`. */
  keys = new Holder<Tracker>(this);
  /** Owned by `Broadcasts`: its prefixes as latin1, what they count for, and the rights by which it was last told of keys. */
  readonly prefixes: string[] = [];
  prefixBytes = 0;
  rights: Rights | undefined;
  /** Also theirs. Unlike `id`, it is not used up by the remote trackers that come and go with their keys. */
  writerId = 0;
  /** `BCAST` on a follower: the leader tells it of the group's writes, and whether it has read this node's copy. */
  hearsFromLeader = false;
  hasReadCopy = false;
  /** For how many of its prefixes it has had its `OK`, which may wait for other nodes. */
  promisedPrefixes = 0;
  hasEnded = false;

  constructor(
    /** This node gives no other tracker the same. */
    readonly id: number,
    readonly client: Connection,
    private readonly owner: Owner,
  ) {
    this.rights = client.session.login?.rights;
  }

  get heapBytes(): number {
    return TRACKER_HEAP_BYTES + this.prefixBytes;
  }

  get stateBytes(): number {
    return this.keys.bytes;
  }

  /** The tracker for which its connection's commands count. */
  get subject(): Tracker | undefined {
    return this;
  }

  get tracksCurrentRequest(): boolean {
    if (this.mode === 'optin') return this.caching !== undefined;
    return this.mode === 'default' || (this.mode === 'optout' && this.caching === undefined);
  }

  /** Whether its client may hold a value that this node's own copy must answer for. */
  get mayHaveCached(): boolean {
    return this.mode === 'bcast' || this.keys.size > 0;
  }

  /** Between clients. Frees its keys, and has its client drop them all. */
  invalidateAll(): void {
    this.owner.invalidateAllOf(this);
  }

  end(): void {
    this.owner.remove(this);
  }
}
