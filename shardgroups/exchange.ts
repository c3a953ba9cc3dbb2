import type { Logger } from '../raft/runtime/logger.js';
import { outrankedBy } from './epochs.js';
import type { GossipMessage, Scope } from './gossip-message.js';
import { describeGroup, describeSlots, type GroupRecord, isNewer } from './group-record.js';
import { losesSlots, mergeRecords, overlapOfClusters, withRecords } from './merge.js';
import type { MoveState } from './moves/move-state.js';
import { isRecoveryBetween, TERM_LEAP } from './recovery.js';
import { SlotTable } from './slot-table.js';
import { type SlotRange, withinRanges } from './slots.js';
import { isWrittenOff, staysForgotten, type Tombstone, type Tombstones, withTombstones } from './tombstones.js';
import type { Topology, TopologyChange } from './topology.js';

/*
 * What a gossip message says, and what it changes. A *gossip exchange* is one message and its answer, each with the
 * sender's own record, some or all of the others that it knows, and its tombstones. The receiver keeps the newer
 * version of each record, so groups come to agree whatever the order of the messages. A message is made through the
 * gate, and so tells only of what has committed.
 */

/** How many records and tombstones count as recent. A move changes two records. */
const RECENT_COUNT = 4;

/** This group, as its leader sees it. */
export interface LeaderView {
  readonly state: { readonly topology: Topology; readonly moves: Pick<MoveState, 'involves'> };
  /** This group's record, then those of the linked groups. */
  records(): GroupRecord[];
  digest(): string;
  term(): number;
  /** Runs `action` as the leader, and settles only once all that it saw or changed is committed. */
  asLeader<T>(action: () => T): Promise<T>;
  /** Within `asLeader` only. */
  change(change: TopologyChange): void;
  /** The slots without an owner that this leader is about to take. */
  reserved(): readonly SlotRange[];
  /** Called within `asLeader` once news has been logged, with the earlier records of the groups that were recovered. */
  afterNews(beforeRecovery: readonly GroupRecord[]): void;
}

/** Two groups cannot be linked or unlinked. The message says why. */
export class LinkRefusedError extends Error {}

/** Changes which groups this one knows. A link is all or nothing; routine gossip takes what fits. */
export class TopologyExchange {
  /** Counts the times that this group was the first of its cluster to link or forget another. */
  decisions = 0;
  /** The newest version of this group's own record that another group has shown. */
  reportedOwnRecord: GroupRecord | undefined;
  private lastConflicts = '';
  /** By scope. The messages of one announcement share one pass through the gate. */
  private readonly prepared = new Map<Scope, { readonly digest: string; readonly message: Promise<GossipMessage> }>();

  constructor(
    private readonly view: LeaderView,
    private readonly logger: Logger,
  ) {}

  /** What this group may tell others. */
  outgoing(scope: Scope): Promise<GossipMessage> {
    const digest = this.view.digest();
    const prepared = this.prepared.get(scope);
    if (prepared?.digest === digest && scope !== 'link') return prepared.message;
    const message = this.view.asLeader(() => this.describe(scope, false));
    this.prepared.set(scope, { digest, message });
    message.catch(() => this.prepared.delete(scope));
    return message;
  }

  /** Logs what is new in a message or an answer, and resolves to the answer that a message gets. */
  absorb(message: GossipMessage): Promise<GossipMessage> {
    return this.view.asLeader(() => {
      const isNew = !this.view.state.topology.linked.has(message.records[0]!.id);
      const isStranger = isNew && !this.isLostLink(message);
      if (message.scope === 'link') this.checkLink(message, isStranger);
      else if (isStranger) return this.describe(message.scope, true);
      this.merge(message);
      if (isNew) this.decisions++;
      return this.describe(message.scope, false);
    });
  }

  /** Takes a group on the operator's word. Whatever that group later says of itself replaces this. */
  add(record: GroupRecord): Promise<void> {
    return this.view.asLeader(() => {
      if (this.view.records().some(({ id }) => id === record.id))
        throw new LinkRefusedError(`shardgroup ${record.id} is already known`);
      const message = { ...this.describe('link', false), records: [record] };
      this.checkLink(message, true);
      this.merge(message);
      this.decisions++;
    });
  }

  /** Unlinks an empty group. It is no error if that has been done before. */
  forget(id: string): Promise<void> {
    const { view } = this;
    return view.asLeader(() => {
      const { topology, moves } = view.state;
      const group = topology.linked.get(id);
      if (id === view.records()[0]!.id) throw new LinkRefusedError('a shardgroup cannot forget itself');
      if (!group && topology.tombstones.has(id)) return;
      if (!group) throw new LinkRefusedError(`shardgroup ${id} is not linked to this one`);
      const served = topology.ownedRanges().filter(({ owner }) => owner === group);
      if (served.length > 0)
        throw new LinkRefusedError(`${describeGroup(group)} still serves ${describeSlots(served)}`);
      if (moves.involves(id)) throw new LinkRefusedError(`slots are moving to or from ${describeGroup(group)}`);
      this.addTombstone(this.tombstoneFor(group));
    });
  }

  /** Unlinks a group for good, whatever it holds. It is no error if that has been done before. */
  writeOff(id: string): Promise<void> {
    const { view } = this;
    return view.asLeader(() => {
      const { linked, tombstones } = view.state.topology;
      if (isWrittenOff(id, tombstones)) return;
      const group = linked.get(id);
      if (!group) throw new LinkRefusedError(`shardgroup ${id} is not linked to this one`);
      this.addTombstone({ ...this.tombstoneFor(group), isWrittenOff: true });
    });
  }

  /** The groups among `records`, after the first, that were written off, or forgotten with no slot or move to hold them. */
  forgettable(records: readonly GroupRecord[], tombstones: Tombstones): string[] {
    const marked = records.slice(1).filter(({ id }) => tombstones.has(id));
    if (marked.length === 0) return [];
    const table = new SlotTable(records);
    const isHeld = (record: GroupRecord): boolean => this.view.state.moves.involves(record.id) || table.serves(record);
    return marked.filter((record) => isWrittenOff(record.id, tombstones) || !isHeld(record)).map(({ id }) => id);
  }

  private tombstoneFor({ id, term, revision }: GroupRecord): Tombstone {
    const [latest] = this.view.state.topology.tombstones.values();
    return { id, term, revision, serial: (latest?.serial ?? 0) + 1 };
  }

  private addTombstone(tombstone: Tombstone): void {
    this.view.change({ type: 'forgotten-groups', tombstones: [tombstone], ids: [tombstone.id] });
    this.decisions++;
    this.view.afterNews([]);
  }

  /**
   * A recovery may have lost the entry that linked a group, and with it those that gave that group our slots. One that
   * shares slots with this group, and has the later claim to none, is of another cluster.
   */
  private isLostLink({ scope, records, isToStranger }: GossipMessage): boolean {
    const { view } = this;
    const { ownClaims, tombstones } = view.state.topology;
    const knowsUs = scope === 'link' ? records.some(({ id }) => id === view.records()[0]!.id) : !isToStranger;
    if (!knowsUs || view.term() < TERM_LEAP || staysForgotten(records[0]!, tombstones)) return false;
    const sender = records[0]!;
    return withinRanges(ownClaims, sender.claims).length === 0 || outrankedBy(ownClaims, sender, false).length > 0;
  }

  private describe(scope: Scope, isToStranger: boolean): GossipMessage {
    const [own, ...linked] = this.view.records();
    const tombstones = [...this.view.state.topology.tombstones.values()];
    const isRecent = scope === 'recent';
    return {
      scope,
      digest: this.view.digest(),
      records: [own!, ...(isRecent ? linked.slice(-RECENT_COUNT) : linked)],
      tombstones: isRecent ? tombstones.slice(0, RECENT_COUNT) : tombstones,
      isToStranger,
      reserved: this.view.reserved(),
      epochFloor: this.view.state.topology.epochFloor,
    };
  }

  private checkLink({ records, tombstones }: GossipMessage, isStranger: boolean): void {
    const known = this.view.records();
    const sides = [known[0]!, records[0]!];
    if (sides[0]!.id === sides[1]!.id) throw new LinkRefusedError('a shardgroup cannot be linked to itself');
    // They are one cluster already, in which epochs decide.
    if (!isStranger && records.some(({ id }) => id === known[0]!.id)) return;
    const all = withTombstones(this.view.state.topology.tombstones, tombstones);
    const forgotten = sides.find(({ id }) => all.has(id));
    if (forgotten) {
      throw new LinkRefusedError(
        `${describeGroup(forgotten)} was forgotten; its nodes can come back only as a new shardgroup`,
      );
    }
    const overlap = overlapOfClusters(known, this.withoutForgotten(records, all));
    if (overlap) throw new LinkRefusedError(overlap);
  }

  private withoutForgotten(records: readonly GroupRecord[], tombstones: Tombstones): GroupRecord[] {
    return records.filter(
      (record) => this.view.state.topology.linked.has(record.id) || !staysForgotten(record, tombstones),
    );
  }

  private merge(message: GossipMessage): void {
    const { view } = this;
    const { topology } = view.state;
    const known = view.records();
    const all = withTombstones(topology.tombstones, message.tombstones);
    const { accepted, conflicts } = mergeRecords(known, this.withoutForgotten(message.records, all));
    const reported = message.records.find(({ id }) => id === known[0]!.id);
    if (reported && (!this.reportedOwnRecord || isNewer(reported, this.reportedOwnRecord)))
      this.reportedOwnRecord = reported;
    if (message.scope === 'link' && conflicts.length > 0) throw new LinkRefusedError(conflicts[0]);
    // The digests then still differ, and the whole topology follows, with the record of the slot's new owner.
    if (message.scope === 'recent' && losesSlots(known, accepted)) {
      view.afterNews([]);
      return;
    }

    const beforeRecovery = accepted.flatMap(({ id, term }) => {
      const earlier = topology.linked.get(id);
      return earlier && isRecoveryBetween(earlier.term, term) ? earlier : [];
    });
    const gone = this.forgettable(withRecords(known, accepted), all);
    const groups = accepted.filter(({ id }) => !gone.includes(id));
    const ids = gone.filter((id) => topology.linked.has(id));
    const tombstones = [...all.values()].filter((tombstone) => tombstone !== topology.tombstones.get(tombstone.id));
    if (tombstones.length + ids.length > 0) view.change({ type: 'forgotten-groups', tombstones, ids });
    if (groups.length > 0) view.change({ type: 'linked-groups', groups });

    if (tombstones.some(({ id }) => id === known[0]!.id)) this.logger.warn('the cluster has forgotten this shardgroup');
    const warning = conflicts.join('; ');
    if (warning && warning !== this.lastConflicts) this.logger.warn(`ignoring part of a probe: ${warning}`);
    this.lastConflicts = warning || this.lastConflicts;
    view.afterNews(beforeRecovery);
  }
}
