/*
 * Delivers the messages of committed batches, once. A logged parcel can reach a node in several ways: from its own log, from
 * the leader that made it, and again from each later leader. Each way keeps the order of the log. So the node notes the last
 * entry that it has delivered for each group, and drops whatever does not come after that.
 */
import type { Position } from '../../raft/core/entry.js';
import { MAX_GROUPS } from '../../shardgroups/group-record.js';
import type { NodeEnvironment } from '../net/environment.js';
import { ByteWriter } from '../protocol/byte-writer.js';
import type { Replica } from '../replication/replica.js';
import type { MessagesChange } from '../state/sections/messages.js';
import { BatchMessages } from './batch-messages.js';
import { BACKLOG_ELECTION_TIMEOUTS, type Broadcaster } from './broadcaster.js';
import type { Census } from './census.js';
import { EarlyParcels } from './early-parcels.js';
import { forEachMessage, writeMessage } from './message-list.js';
import { isAfter, type Parcel, ParcelPacker } from './parcel.js';
import type { Subscriptions } from './subscriptions.js';

export class CommittedMessages {
  readonly batch: BatchMessages;
  /** By group id. */
  private readonly delivered = new Map<string, Position>();
  private readonly packer = new ParcelPacker();
  private readonly early: EarlyParcels;
  private readonly startedAtMs: number;
  /** The last entry that went into the backlog. */
  private kept: Position = { term: 0, index: 0 };
  /** The `previousIndex` of the next parcel. */
  private previousIndex = 0;
  /** The entries up to here have been delivered, unless a snapshot took their place. It holds through a rebuild. */
  private appliedIndex = 0;
  private restoredGeneration = -1;
  private hasCaughtUp = false;

  constructor(
    readonly replica: Replica,
    private readonly subscriptions: Subscriptions,
    census: Census,
    private readonly broadcaster: Broadcaster,
    private readonly env: NodeEnvironment,
  ) {
    this.batch = new BatchMessages(replica, census, env);
    this.early = new EarlyParcels(this.batch.maxBytes);
    this.startedAtMs = env.clock.monotonicMs();
  }

  /** Delivers what this node's own batches have published, as far as those have committed. */
  settle(): void {
    const { sealed } = this.batch;
    const { core, knowsTopology } = this.replica;
    this.hasCaughtUp ||= knowsTopology;
    for (let first = sealed.first; first; first = sealed.first) {
      const { ticket, list, change } = first;
      // An entry may commit after its ticket has timed out, and this node will not replay it then.
      const outcome = change ? core.log.fateOf(ticket) : ticket.verdict;
      if (outcome === 'pending' || outcome === 'held') break;
      sealed.shift();
      if (outcome === 'open') this.deliver(list);
      else if (outcome === 'committed') this.onCommitted(ticket, change!, list, 0);
      else continue;
      if (!change?.isForAll) this.sendOnce(list, change !== undefined);
    }
    this.followApplier();
    this.deliverEarly(this.appliedIndex);
  }

  /** For the entry that is being replayed. */
  onReplayed(change: MessagesChange, list: Buffer): void {
    const { raft, core } = this.replica;
    const index = raft.applier.index + 1;
    this.settle();
    this.deliverEarly(index - 1);
    // At a start the log is mostly history, and only the clock of its leader tells how old.
    const ageMs = this.hasCaughtUp ? 0 : Math.max(0, this.env.clock.wallMs() - change.wallMs);
    this.onCommitted({ term: core.log.termAt(index)!, index }, change, list, ageMs);
  }

  /** For a parcel from a node of that group, whose clock then showed `sentAtMs`. Throws MalformedError. */
  onReceived(groupId: string, parcel: Parcel, sentAtMs: number): void {
    if (parcel.index === 0) this.deliver(parcel.list);
    else if (this.comesEarly(groupId, parcel)) this.early.add(parcel);
    else this.deliverIfNew(groupId, parcel, sentAtMs - parcel.committedAtMs);
  }

  /** Whether this node's own log may have messages before it that it has not had. */
  private comesEarly(groupId: string, { previousIndex }: Parcel): boolean {
    if (groupId !== this.replica.identity.groupId || !this.hasCaughtUp) return false;
    this.settle();
    return previousIndex > Math.max(this.appliedIndex, this.delivered.get(groupId)?.index ?? 0);
  }

  /** Those that wait for no entry beyond this one. */
  private deliverEarly(appliedIndex: number): void {
    const { groupId } = this.replica.identity;
    for (let parcel = this.early.first; parcel; parcel = this.early.first) {
      if (parcel.previousIndex > Math.max(appliedIndex, this.delivered.get(groupId)?.index ?? 0)) return;
      this.early.shift();
      this.deliverIfNew(groupId, parcel, 0);
    }
  }

  private followApplier(): void {
    const { raft, core } = this.replica;
    const { applier } = raft;
    if (!applier.isRestoring) this.appliedIndex = Math.min(applier.index, core.log.commitIndex);
    // A snapshot hides whether the entries that it stands for had messages.
    if (applier.generation === this.restoredGeneration) return;
    this.previousIndex = Math.max(this.previousIndex, applier.index);
    if (!applier.isRestoring) this.restoredGeneration = applier.generation;
  }

  private onCommitted({ term, index }: Position, { isForAll }: MessagesChange, list: Buffer, ageMs: number): void {
    const committedAtMs = Math.floor(this.env.clock.monotonicMs() - ageMs);
    const parcel = { term, index, previousIndex: Math.min(this.previousIndex, index - 1), committedAtMs, list };
    // A rebuild replays entries for the second time.
    if (!isAfter(parcel, this.kept)) return;
    this.kept = { term, index };
    this.previousIndex = index;
    if (ageMs > this.maxAgeMs) return;
    this.deliverIfNew(this.replica.identity.groupId, parcel, ageMs);
    this.broadcaster.keep({ ...this.packer.pack(parcel), committedAtMs, isForAll });
  }

  private get maxAgeMs(): number {
    return BACKLOG_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
  }

  private deliverIfNew(groupId: string, parcel: Parcel, ageMs: number): void {
    const { delivered } = this;
    const last = delivered.get(groupId);
    // What is older than this process was for subscribers that are gone, who may have heard it and be back.
    if (last ? !isAfter(parcel, last) : ageMs > this.env.clock.monotonicMs() - this.startedAtMs) return;
    if (!last && delivered.size >= 2 * MAX_GROUPS) this.forgetUnlinked();
    delivered.set(groupId, { term: parcel.term, index: parcel.index });
    this.deliver(parcel.list);
  }

  private forgetUnlinked(): void {
    const { identity, state } = this.replica;
    for (const id of this.delivered.keys())
      if (id !== identity.groupId && !state.topology.linked.has(id)) this.delivered.delete(id);
  }

  private deliver(list: Buffer): void {
    this.replica.state.executor.expectBytes(list.length);
    forEachMessage(list, (publication) => this.subscriptions.deliver(publication));
  }

  /** To the nodes that get the messages neither from the log nor from the backlog. */
  private sendOnce(list: Buffer, skipsOwnGroup: boolean): void {
    const events = new ByteWriter();
    const sendEvents = (): void => {
      const parcel = { term: 0, index: 0, previousIndex: 0, committedAtMs: 0, list: events.take() };
      this.broadcaster.sendEvents(this.packer.pack(parcel), skipsOwnGroup);
    };
    forEachMessage(list, (publication) => {
      if (publication.kind === 'event') return writeMessage(events, publication);
      if (events.length > 0) sendEvents();
      this.broadcaster.send(publication, skipsOwnGroup);
    });
    if (events.length > 0) sendEvents();
  }
}
