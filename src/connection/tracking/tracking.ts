import { levelRefusal } from '../../../shardgroups/feature-level.js';
import { keySlot } from '../../../shardgroups/slots.js';
import { keysOf } from '../../commands/key-positions.js';
import type { AnyCommand } from '../../commands/kinds.js';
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
import { widestProxyReach } from '../port-kind.js';
import { Broadcasts } from './broadcasts.js';
import { Coverage, coversSlot } from './coverage.js';
import { HEADS, Invalidations } from './invalidations.js';
import { TrackedKeys } from './tracked-keys.js';
import { Tracker, type TrackingMode } from './tracker.js';

const TRACKING_LEVEL = 2;
/** The table's share of `maxmemory-clients`. It makes its own room, so it never has a command refused. */
const MEMORY_SHARE = 1 / 4;
const NO_CLUSTER_BROADCAST =
  'BCAST is not supported with cluster-proxy, since this node does not see the writes of other shardgroups';

interface TrackingContext {
  readonly memory: Pick<ClientMemory, 'limitBytes'>;
  /** Undefined while the node has no group, or drains. */
  replica(): Replica | undefined;
  expectWork(steps: number): void;
}

function isTrackedRead({ tracksCurrentRequest }: Tracker, { kind, flags, group }: AnyCommand): boolean {
  return tracksCurrentRequest && (kind === 'data' ? flags.includes('readonly') : group === 'scripting');
}

/**
 * Client-side caching. It tells clients when a key that they may have cached is written on this node, by a command or by
 * replay. Where that would not cover every write, it has them drop the value: one key right behind its reply, or all of
 * them when `Coverage` says so. While nobody tracks, it does not watch the keyspace at all.
 */
export class Tracking implements WriteObserver {
  readonly trackers = new Map<Tracker, Client>();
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
  }

  get counts(): Record<'keys' | 'items' | 'prefixes', number> {
    let items = 0;
    for (const { keys } of this.trackers.keys()) items += keys.size;
    return { keys: this.keys.size, items, prefixes: this.broadcasts.prefixes.size };
  }

  /** A node that has yet to learn its group's level has no objection. `review` asks again, and closes the connection. */
  refusalOf(mode: TrackingMode, { proxyReach }: Pick<Client, 'proxyReach'>): string | undefined {
    if (mode === 'bcast' && proxyReach === 'cluster') return NO_CLUSTER_BROADCAST;
    const replica = this.context.replica();
    if (!replica?.knowsTopology || replica.raft.applier.isRestoring) return undefined;
    return levelRefusal('CLIENT TRACKING', TRACKING_LEVEL, replica.state.featureLevel);
  }

  /** Gives the client's tracker, which is new if it had none. */
  add(client: Client, prefixes: readonly string[]): Tracker {
    const tracker = client.session.tracker ?? new Tracker(client, this);
    client.session.tracker = tracker;
    this.trackers.set(tracker, client);
    for (const prefix of prefixes) this.broadcasts.add(tracker, prefix);
    if (!this.coverage) {
      this.coverage = new Coverage(this.env);
      this.coverage.hasLapsed(this.context.replica());
      this.watch(this.coverage.keyspace);
    }
    return tracker;
  }

  /** For `Tracker`. */
  remove(tracker: Tracker): void {
    const client = this.trackers.get(tracker);
    if (!client) return;
    client.session.tracker = undefined;
    this.trackers.delete(tracker);
    this.keys.removeAll(tracker);
    this.broadcasts.removeAll(tracker);
    if (this.trackers.size > 0) return;
    this.coverage = undefined;
    this.watch(undefined);
  }

  /** For `Tracker`. */
  invalidateAllOf(tracker: Tracker): void {
    if (tracker.mayHaveCached) this.invalidations.sendAllAtOnce(tracker);
    this.keys.removeAll(tracker);
  }

  /** Before a data command of a client that tracks, also within a transaction or a script. `afterCommand` must follow. */
  beforeCommand(tracker: Tracker, command: AnyCommand): void {
    this.writer = tracker.skipsOwnWrites && command.flags.includes('write') ? tracker : undefined;
  }

  afterCommand(tracker: Tracker, command: AnyCommand, argv: Argv): void {
    this.writer = undefined;
    this.noteReads(tracker, command, argv, false);
  }

  /**
   * A forwarded read is tracked on this node's copy, from before it is sent. The leader has all that this copy has, so any
   * write that the read does not see is still to be replayed here. Of a forwarded script, only its declared keys are known.
   */
  noteReads(tracker: Tracker, command: AnyCommand, argv: Argv, isForwarded: boolean): void {
    if (!isTrackedRead(tracker, command)) return;
    const replica = this.context.replica();
    // Without `quorum-reads` the answer may come from a deposed leader, which lacks writes that this copy has.
    const mayBeOld = isForwarded && this.env.settings.quorumReads === 'no';
    // Such a result also depends on keys that the request does not name.
    const readsByPattern = command.readsAnyKey?.(argv) !== undefined;
    const isCurrent = replica !== undefined && replica.state.keyspace === this.watched && !mayBeOld && !readsByPattern;
    const { maxBytes } = this;
    for (const key of keysOf(command, argv)) {
      if (isCurrent && coversSlot(replica, keySlot(key, 0, key.length)) && claimBytes(key.length) <= maxBytes)
        this.keys.add(tracker, key, replica.state.keyspace.hasher.hash(key, 0, key.length));
      else this.invalidations.addKey(tracker, key);
      this.trim(maxBytes);
    }
  }

  /**
   * For a read that is about to get an error. redis-py leaves a placeholder in its cache for one that is redirected, and
   * its next attempt waits for ever for that to be filled. An invalidation ahead of the error removes it.
   */
  beforeRefusal(tracker: Tracker, command: AnyCommand, argv: Argv, error: string, reply: ReplyWriter): void {
    const isDirect = !tracker.redirect && tracker.client.protocol === 3;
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
    const { coverage, invalidations } = this;
    if (!coverage && invalidations.isIdle) return false;
    this.trim(this.maxBytes);
    invalidations.sendDue(undefined);
    invalidations.reviewHolds();
    if (!coverage) return true;
    if (coverage.hasLapsed(this.context.replica())) {
      for (const tracker of this.trackers.keys()) if (tracker.mayHaveCached) invalidations.sendAllAtOnce(tracker);
      this.keys.clear();
    }
    this.watch(coverage.keyspace);
    this.closeRefused();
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
    for (const tracker of this.trackers.keys()) this.invalidations.addAll(tracker);
    this.keys.clear();
  }

  afterSwap(): void {
    this.afterFlush();
  }

  private get maxBytes(): number {
    return MEMORY_SHARE * Math.min(this.context.memory.limitBytes, MAX_CELLS_BYTES);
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

  /** For trackers that were let in before the group's level was known, or before `cluster-proxy` was set. */
  private closeRefused(): void {
    if (
      this.refusalOf(this.broadcasts.prefixes.size > 0 ? 'bcast' : 'default', {
        proxyReach: widestProxyReach(this.env.settings),
      }) === undefined
    )
      return;
    for (const [{ mode }, client] of this.trackers) {
      const why = client.isClosing ? undefined : this.refusalOf(mode, client);
      if (why === undefined) continue;
      this.env.logger.warn(`closing client ${client.link.remoteAddress}: ${why}`);
      client.expel();
    }
  }
}
