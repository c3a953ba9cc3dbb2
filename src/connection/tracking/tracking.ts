import { levelRefusal } from '../../../shardgroups/feature-level.js';
import { keySlot } from '../../../shardgroups/slots.js';
import type { Claim } from '../../acl/claim.js';
import type { Login } from '../../acl/login.js';
import { keysOf } from '../../commands/key-positions.js';
import type { AnyCommand } from '../../commands/kinds.js';
import { hasTrait } from '../../commands/traits.js';
import type { KeyRef } from '../../keyspace/key-ref.js';
import type { Keyspace } from '../../keyspace/keyspace.js';
import type { WriteObserver } from '../../keyspace/store-context.js';
import { MAX_CELLS_BYTES } from '../../memory/cells.js';
import { claimBytes } from '../../memory/name-table.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Argv } from '../../protocol/argv.js';
import { isRetryable } from '../../protocol/error-codes.js';
import type { ReplyWriter } from '../../protocol/reply-writer.js';
import type { Replica } from '../../replication/replica.js';
import type { Client } from '../client.js';
import type { ClientMemory } from '../client-memory.js';
import { Broadcasts } from './broadcasts.js';
import { Coverage, coversSlot } from './coverage.js';
import { formFor, HEADS, Invalidations } from './invalidations.js';
import { TrackedCommand } from './links/marks.js';
import { RemoteBroadcasts } from './links/remote-broadcasts.js';
import { ServedLinks } from './links/served-links.js';
import { TrackingLinks } from './links/tracking-links.js';
import { TrackedKeys } from './tracked-keys.js';
import { type Connection, Tracker, type TrackingMode } from './tracker.js';

const TRACKING_LEVEL = 2;
/** The table's share of `maxmemory-clients`. It makes its own room, so it never has a command refused. */
const MEMORY_SHARE = 1 / 4;

interface TrackingContext {
  readonly memory: Pick<ClientMemory, 'limitBytes'>;
  /** Undefined while the node has no group, or drains. */
  replica(): Replica | undefined;
  expectWork(steps: number): void;
  /** What this node's proxy says of a login to that group, and what this group makes of such a claim. */
  claimFor(login: Login, groupId: string): Claim;
  loginThroughProxy(claim: Claim): Login;
}

/** A script counts as one, and so does `ONCE`, which may have one, for where the commands within it cannot be seen. */
function isTrackedRead({ tracksCurrentRequest }: Tracker, command: AnyCommand): boolean {
  const { kind, flags, group, keys } = command;
  if (!tracksCurrentRequest || !keys) return false;
  return kind === 'data' ? flags.includes('readonly') : group === 'scripting' || hasTrait(command, 'takes-token');
}

/**
 * Client-side caching. It tells clients when a key that they may have cached is written on this node, by a command or by
 * replay. Where that would not cover every write, it has them drop the value: one key right behind its reply, or all of
 * them when `Coverage` says so. While nobody tracks, it does not watch the keyspace at all.
 *
 * What a proxy forwards is tracked by the node that runs it, which has a *remote* tracker for that client. The files in
 * `links` carry its invalidations back to the proxy.
 */
export class Tracking implements WriteObserver {
  /** Those of this node's own clients. */
  readonly trackers = new Map<Tracker, Client>();
  readonly served: ServedLinks;
  /** By id, with the remote ones. */
  private readonly all = new Map<number, Tracker>();
  private lastId = 0;
  private readonly links: TrackingLinks;
  private readonly remoteBroadcasts: RemoteBroadcasts;
  private readonly keys: TrackedKeys;
  private readonly broadcasts: Broadcasts;
  private readonly invalidations: Invalidations;
  private coverage: Coverage | undefined;
  private watched: Keyspace | undefined;
  /** The tracker with `NOLOOP` whose write command is running. */
  private writer: Tracker | undefined;

  constructor(
    private readonly context: TrackingContext,
    private readonly env: NodeEnvironment,
  ) {
    const invalidations = new Invalidations(env);
    this.invalidations = invalidations;
    this.keys = new TrackedKeys(context.expectWork, (tracker, key) => invalidations.addKey(tracker, key));
    this.broadcasts = new Broadcasts(invalidations, context.expectWork);
    const find = (id: number): Tracker | undefined => this.all.get(id);
    this.links = new TrackingLinks({ find, invalidate: (tracker, keys) => this.relay(tracker, keys) }, env);
    this.remoteBroadcasts = new RemoteBroadcasts(context, this.links, env);
    const rightsOf = (claim: Claim) => {
      const { rights, refusal } = context.loginThroughProxy(claim);
      return refusal === undefined ? rights : undefined;
    };
    const addRemote = (client: Connection): Tracker => this.newTracker(client);
    const addPrefix = (tracker: Tracker, prefix: string): void => this.broadcasts.add(tracker, prefix);
    this.served = new ServedLinks({ replica: context.replica, find, addRemote, addPrefix, rightsOf }, env);
  }

  get counts(): Record<'keys' | 'items' | 'prefixes', number> {
    let items = 0;
    for (const { keys } of this.all.values()) items += keys.size;
    return { keys: this.keys.size, items, prefixes: this.broadcasts.prefixes.size };
  }

  /** A node that has yet to learn its group's level has no objection. `review` asks again, and closes the connection. */
  refusalOf(mode: TrackingMode, { proxyReach }: Pick<Client, 'proxyReach'>): string | undefined {
    const refusal = mode === 'bcast' && proxyReach === 'cluster' ? this.remoteBroadcasts.refusal : undefined;
    if (refusal !== undefined) return refusal;
    const replica = this.context.replica();
    if (!replica?.knowsTopology || replica.raft.applier.isRestoring) return undefined;
    return levelRefusal('CLIENT TRACKING', TRACKING_LEVEL, replica.state.featureLevel);
  }

  /** Gives the client's tracker, which is new if it had none. */
  add(client: Client, prefixes: readonly string[]): Tracker {
    const tracker = client.session.tracker ?? this.newTracker(client);
    client.session.tracker = tracker;
    this.trackers.set(tracker, client);
    for (const prefix of prefixes) this.broadcasts.add(tracker, prefix);
    return tracker;
  }

  /**
   * For a tracker whose `BCAST` options have just been set. If other nodes must hear of them, it resolves once those that
   * can be reached have, or after an election timeout. The client gets a null from each that confirms later.
   */
  subscribe(tracker: Tracker): Promise<unknown> | undefined {
    const { remoteBroadcasts, env } = this;
    remoteBroadcasts.put(tracker, this.trackers.get(tracker)!);
    const isSettled = (): boolean => !remoteBroadcasts.isPendingFor(tracker);
    return isSettled() ? undefined : env.turns.waitFor(isSettled, env.settings.electionTimeoutMs);
  }

  /** For `Tracker`. */
  remove(tracker: Tracker): void {
    if (!this.all.delete(tracker.id)) return;
    tracker.hasEnded = true;
    this.keys.removeAll(tracker);
    this.broadcasts.removeAll(tracker);
    const client = this.trackers.get(tracker);
    if (client) {
      client.session.tracker = undefined;
      this.trackers.delete(tracker);
      this.remoteBroadcasts.remove(tracker);
      this.links.removeReader(tracker);
      if (this.trackers.size === 0) this.links.closeAll();
    }
    if (this.all.size > 0) return;
    this.coverage = undefined;
    this.watch(undefined);
  }

  /** For `Tracker`. */
  invalidateAllOf(tracker: Tracker): void {
    if (!tracker.hasEnded) this.invalidations.sendAllAtOnce(tracker);
    this.keys.removeAll(tracker);
  }

  /** Before a data command of a client that tracks, also within a transaction or a script. `afterCommand` must follow. */
  beforeCommand(tracker: Tracker, command: AnyCommand): void {
    this.writer = tracker.skipsOwnWrites && command.flags.includes('write') ? tracker.subject : undefined;
  }

  afterCommand(tracker: Tracker, command: AnyCommand, argv: Argv): void {
    this.writer = undefined;
    if (tracker.mode === 'bcast') tracker.hasReadCopy ||= !this.context.replica()?.core.leader;
    const subject = isTrackedRead(tracker, command) ? tracker.subject : undefined;
    if (subject) this.noteReads(subject, command, argv);
  }

  /** For a command that the proxy is about to place. Undefined if the node that runs it need know nothing of tracking. */
  describe({ session: { tracker, transaction } }: Client, command: AnyCommand, argv: Argv): TrackedCommand | undefined {
    if (!tracker) return undefined;
    const reads: Buffer[][] = [];
    const note = (each: AnyCommand, eachArgv: Argv): void => {
      if (isTrackedRead(tracker, each)) reads.push(keysOf(each, eachArgv));
    };
    if (!transaction) note(command, argv);
    else if (hasTrait(command, 'runs-transaction')) transaction.forEach(note);
    if (reads.length === 0 && !tracker.skipsOwnWrites) return undefined;
    return new TrackedCommand(tracker, reads.length > 0 ? reads.flat() : undefined, this.links, this.invalidations);
  }

  /**
   * For a read that is about to get an error. redis-py leaves a placeholder in its cache for one that is redirected, and
   * its next attempt waits for ever for that to be filled. An invalidation ahead of the error removes it.
   */
  beforeRefusal(tracker: Tracker, command: AnyCommand, argv: Argv, error: string, reply: ReplyWriter): void {
    const isDirect = !tracker.redirect && formFor(tracker) === 'push';
    const keys = isDirect && isTrackedRead(tracker, command) && isRetryable(error) ? keysOf(command, argv) : [];
    if (keys.length === 0) return;
    reply.raw(HEADS.push);
    reply.value(keys);
  }

  /** After each attempt at a request of any client, whose reply is then whole. */
  afterRequest(client: Client, isDone: boolean): void {
    const { tracker, transaction, asking } = client.session;
    // Cluster clients send `ASKING` between `CLIENT CACHING` and the read that it is for.
    if (tracker?.caching && isDone && !transaction && asking !== 'next')
      tracker.caching = tracker.caching === 'next' ? 'now' : undefined;
    this.invalidations.sendDue(client);
  }

  /** Called after replay, and again before the clients' writes leave for the peers. False if it had nothing to do. */
  review(): boolean {
    const { invalidations, served } = this;
    if (!this.coverage && invalidations.isIdle && served.isIdle) return false;
    this.reviewLinks();
    this.trim(this.maxBytes);
    invalidations.sendDue(undefined);
    invalidations.reviewHolds();
    if (this.coverage?.hasLapsed(this.context.replica())) {
      for (const tracker of this.all.values()) if (tracker.mayHaveCached) invalidations.sendAllAtOnce(tracker);
      this.keys.clear();
    }
    this.watch(this.coverage?.keyspace);
    this.closeRefused();
    served.flush(!this.broadcasts.hasGathered);
    return true;
  }

  /** Only once the guard has seen what was replayed, since that may have taken away the right to these names. */
  sendBroadcasts(): void {
    this.broadcasts.send();
  }

  beforeWrite(keyRef: KeyRef): void {
    const { access, context } = this.watched!;
    const writer = context.isDiscarding ? undefined : this.writer;
    // The keys of a slot that is arriving, or that has left, are nobody's to read here.
    if (access.isHidden(keyRef.slot)) return;
    this.keys.noteWrite(keyRef, writer);
    if (this.broadcasts.prefixes.size > 0) this.broadcasts.noteWrite(keyRef, writer);
  }

  afterFlush(): void {
    for (const tracker of this.all.values()) this.invalidations.addAll(tracker);
    this.keys.clear();
  }

  afterSwap(): void {
    this.afterFlush();
  }

  private get maxBytes(): number {
    return MEMORY_SHARE * Math.min(this.context.memory.limitBytes, MAX_CELLS_BYTES);
  }

  private newTracker(client: Connection): Tracker {
    const tracker = new Tracker(++this.lastId, client, this);
    this.all.set(tracker.id, tracker);
    if (!this.coverage) {
      this.coverage = new Coverage(this.env);
      this.coverage.hasLapsed(this.context.replica());
      this.watch(this.coverage.keyspace);
    }
    return tracker;
  }

  private noteReads(tracker: Tracker, command: AnyCommand, argv: Argv): void {
    const replica = this.context.replica();
    // Such a result also depends on keys that the request does not name.
    const readsByPattern = command.readsAnyKey?.(argv) !== undefined;
    const isCurrent = replica !== undefined && replica.state.keyspace === this.watched && !readsByPattern;
    const { maxBytes } = this;
    for (const key of keysOf(command, argv)) {
      if (isCurrent && coversSlot(replica, keySlot(key, 0, key.length)) && claimBytes(key.length) <= maxBytes)
        this.keys.add(tracker, key, replica.state.keyspace.hasher.hash(key, 0, key.length));
      else this.invalidations.addKey(tracker, key);
      this.trim(maxBytes);
    }
  }

  /** Ahead of the proxy's part of the turn, so that a write's reply and its invalidation leave together if both have come. */
  private reviewLinks(): void {
    const { links, remoteBroadcasts } = this;
    if (links.isIdle && remoteBroadcasts.isIdle) return;
    const nowMs = this.env.clock.monotonicMs();
    links.receive(nowMs);
    remoteBroadcasts.review(nowMs);
    links.askIfDue(nowMs);
  }

  /** For what the far end of a link has told. Without keys, it is a null. */
  private relay(tracker: Tracker, keys: readonly Buffer[] | undefined): void {
    if (!keys) this.invalidations.addAll(tracker);
    else if (tracker.mode === 'bcast') this.broadcasts.relay(tracker, keys);
    else for (const key of keys) this.invalidations.addKey(tracker, key);
  }

  private trim(maxBytes: number): void {
    this.keys.trim(this.env.settings.trackingTableMaxKeys || Infinity, maxBytes);
  }

  private watch(keyspace: Keyspace | undefined): void {
    if (keyspace === this.watched) return;
    this.watched?.removeObserver(this);
    keyspace?.addObserver(this);
    this.watched = keyspace;
  }

  /** For trackers that were let in before the group's level was known, or before an old group was met. */
  private closeRefused(): void {
    if (this.refusalOf('bcast', { proxyReach: 'cluster' }) === undefined) return;
    for (const [{ mode, prefixes, promisedPrefixes }, client] of this.trackers) {
      // One that still waits for its `OK` gets the error instead.
      const why = client.isClosing || promisedPrefixes < prefixes.length ? undefined : this.refusalOf(mode, client);
      if (why === undefined) continue;
      this.env.logger.warn(`closing client ${client.link.remoteAddress}: ${why}`);
      client.expel();
    }
  }
}
