import type { Login } from '../../acl/login.js';
import type { Rights } from '../../acl/rights.js';
import type { AnyCommand } from '../../commands/kinds.js';
import { Holder } from '../../memory/name-table.js';
import type { Argv } from '../../protocol/argv.js';
import type { Outbox } from '../outbox.js';

// What these take of the heap. A prefix takes its own length too.
export const TRACKER_HEAP_BYTES = 512;
export const PREFIX_HEAP_BYTES = 512;

/** Which reads are tracked: all, those after `CACHING YES`, those not after `CACHING NO`, or none but every write is told. */
export type TrackingMode = 'default' | 'optin' | 'optout' | 'bcast';

/** A client, as far as tracking goes. */
export interface Connection {
  readonly id: number;
  readonly protocol: 2 | 3;
  readonly outbox: Outbox;
  readonly session: { readonly login: Login | undefined };
  readonly subscribed: object | undefined;
  readonly fromProxy: object | undefined;
  readonly isDropped: boolean;
  push(bytes: Buffer): void;
  pushAhead(bytes: Buffer): void;
  recount(): void;
}

/** What a tracker needs of `Tracking`. */
interface Owner {
  noteReads(tracker: Tracker, command: AnyCommand, argv: Argv, isForwarded: boolean): void;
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

  constructor(
    readonly client: Connection,
    private readonly owner: Owner,
  ) {
    this.rights = client.session.login?.rights;
  }

  get heapBytes(): number {
    return TRACKER_HEAP_BYTES + this.prefixBytes;
  }

  get tracksCurrentRequest(): boolean {
    if (this.mode === 'optin') return this.caching !== undefined;
    return this.mode === 'default' || (this.mode === 'optout' && this.caching === undefined);
  }

  /** Whether its client may hold a value that it has not been told to drop. */
  get mayHaveCached(): boolean {
    return this.mode === 'bcast' || this.keys.size > 0;
  }

  /** For a command that the proxy has just sent to another node. */
  noteForwarded(command: AnyCommand, argv: Argv): void {
    this.owner.noteReads(this, command, argv, true);
  }

  /** Frees its keys, and has its client drop them all. */
  invalidateAll(): void {
    this.owner.invalidateAllOf(this);
  }

  end(): void {
    this.owner.remove(this);
  }
}
