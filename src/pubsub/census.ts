/*
 * The *census* is this node's copy of how many subscribers each other node has for each name. With it, a command counts
 * the whole cluster's subscribers without asking anyone, as it must inside a transaction or a script. census-links.ts
 * keeps it current.
 */
import { type Cells, NO_CELL } from '../memory/cells.js';
import { claimBytes, Holder, type Name, NameTable } from '../memory/name-table.js';
import type { ChannelMatcher } from './channel-matcher.js';
import type { ClusterNode } from './cluster-nodes.js';
import { type Publication, SUBSCRIPTION_KINDS, type SubscriptionKind, type Subscriptions } from './subscriptions.js';

/** The subscriptions on standalone ports that a keyspace notification could match are also listed by themselves. */
const EVENT_KINDS = ['event-channel', 'event-pattern'] as const;
export const CENSUS_KINDS = [...EVENT_KINDS, ...SUBSCRIPTION_KINDS] as const;
export type CensusKind = (typeof CENSUS_KINDS)[number];

/** How the channels of keyspace notifications start. */
const EVENT_PREFIXES = ['__key', '__subkey'];
const LONGEST_PREFIX_BYTES = Math.max(...EVENT_PREFIXES.map(({ length }) => length));

/** Which of the `EVENT_KINDS` a subscription is, if a keyspace notification could match it. */
export function eventKindOf(kind: SubscriptionKind, name: Buffer): CensusKind | undefined {
  if (kind === 'shard') return undefined;
  const start = name.toString('latin1', 0, LONGEST_PREFIX_BYTES);
  if (EVENT_PREFIXES.some((prefix) => start.startsWith(prefix))) return `event-${kind}`;
  const wildcardAt = kind === 'pattern' ? start.search(/[*?[\\]/) : -1;
  const mayMatch = wildcardAt >= 0 && EVENT_PREFIXES.some((prefix) => prefix.startsWith(start.slice(0, wildcardAt)));
  return mayMatch ? 'event-pattern' : undefined;
}

function byKind<T>(create: () => T): Record<CensusKind, T> {
  return Object.fromEntries(CENSUS_KINDS.map((kind) => [kind, create()])) as Record<CensusKind, T>;
}

/** What one node has said of its subscribers. The value of each claim is their number. */
export class Tally {
  readonly names = byKind(() => new Holder<Tally>(this));
  /** False for a node that may be dead. Messages for its subscribers are still sent, in case it is not. */
  isCounted = false;

  /** `node` is undefined for this node itself. */
  constructor(readonly node: ClusterNode | undefined) {}

  get wantsEvents(): boolean {
    return EVENT_KINDS.some((kind) => this.names[kind].size > 0);
  }
}

export class Census {
  private readonly tables: Record<CensusKind, NameTable<Tally>>;
  private readonly usedBytes = byKind(() => 0);
  /** Only for the `EVENT_KINDS`. `Subscriptions` has the rest. */
  private readonly own = new Tally(undefined);

  constructor(
    cells: Cells,
    private readonly matcher: ChannelMatcher,
    private readonly local: Subscriptions,
    /** For the other nodes' names of one kind. */
    readonly maxBytes: number,
  ) {
    this.tables = byKind(() => new NameTable(cells, matcher.expectWork));
  }

  /** Whether anyone on a standalone port may listen to keyspace notifications. */
  get wantsEvents(): boolean {
    return this.tables['event-channel'].size > 0 || this.tables['event-pattern'].size > 0;
  }

  /** Returns false if there is no room for the name. */
  set(tally: Tally, kind: CensusKind, name: Buffer, count: number): boolean {
    const table = this.tables[kind];
    const holder = tally.names[kind];
    const bytes = tally === this.own ? 0 : claimBytes(name.length);
    const claim = table.findClaim(holder, this.matcher.find(table, name));
    if (claim !== NO_CELL) {
      table.remove(claim);
      this.usedBytes[kind] -= bytes;
    }
    if (count === 0) return true;
    if (this.usedBytes[kind] + bytes > this.maxBytes) return false;
    table.add(holder, this.matcher.hash(name), name, 0, name.length, count);
    this.usedBytes[kind] += bytes;
    return true;
  }

  /** For one of the `EVENT_KINDS`. Returns the new count. */
  changeOwn(kind: CensusKind, name: Buffer, change: 1 | -1): number {
    const table = this.tables[kind];
    const claim = table.findClaim(this.own.names[kind], this.matcher.find(table, name));
    const count = (claim === NO_CELL ? 0 : table.valueIn(claim)) + change;
    this.set(this.own, kind, name, count);
    return count;
  }

  /** Visits all that other nodes are to know of this one. Each name is valid during its call only. */
  forEachOwn(visit: (kind: CensusKind, name: Buffer, count: number) => void): void {
    for (const kind of EVENT_KINDS) {
      const table = this.tables[kind];
      this.matcher.expectWork(this.own.names[kind].steps);
      for (let claim = this.own.names[kind].first; claim !== NO_CELL; claim = table.nextOfHolder(claim))
        visit(kind, table.bytesOf(table.nameOf(claim)), table.valueIn(claim));
    }
    for (const kind of SUBSCRIPTION_KINDS) {
      const table = this.local.byName[kind];
      this.matcher.forEachName(table, undefined, (bytes, name) => visit(kind, bytes, table.holderCount(name)));
    }
  }

  forget(tally: Tally): void {
    for (const kind of CENSUS_KINDS) {
      this.usedBytes[kind] -= tally.names[kind].bytes;
      this.tables[kind].removeAll(tally.names[kind]);
    }
  }

  countSubscribers(kind: SubscriptionKind, name: Buffer): number {
    return this.local.countSubscribers(kind, name) + this.countAt(kind, this.matcher.find(this.tables[kind], name));
  }

  countReceivers(publication: Publication): number {
    const { kind, channel } = publication;
    const direct = kind === 'shard' ? 'shard' : 'channel';
    let count = this.local.countReceivers(publication);
    count += this.countAt(direct, this.matcher.find(this.tables[direct], channel));
    if (kind === 'shard') return count;
    this.matcher.forEachPattern(this.tables.pattern, channel, (name) => {
      count += this.countAt('pattern', name);
    });
    return count;
  }

  countPatterns(): number {
    let count = 0;
    this.forEachName('pattern', undefined, () => count++);
    return count;
  }

  /** As `Subscriptions.forEachName`. A name that several nodes have is visited once. */
  forEachName(kind: SubscriptionKind, pattern: Buffer | undefined, visit: (name: Buffer) => void): void {
    this.local.forEachName(kind, pattern, visit);
    this.matcher.forEachName(this.tables[kind], pattern, (bytes, name) => {
      if (this.countAt(kind, name) > 0 && this.local.countSubscribers(kind, bytes) === 0) visit(bytes);
    });
  }

  /** Whether anyone on a standalone port listens to a keyspace notification on this channel. */
  wantsEventOn(channel: Buffer): boolean {
    let isWanted = this.matcher.find(this.tables['event-channel'], channel) !== NO_CELL;
    if (isWanted) return true;
    this.matcher.forEachPattern(this.tables['event-pattern'], channel, () => {
      isWanted = true;
    });
    return isWanted;
  }

  /** The other nodes that have subscribers of a sharded channel. */
  nodesOnShard(channel: Buffer): ClusterNode[] {
    const table = this.tables.shard;
    const name = this.matcher.find(table, channel);
    const nodes: ClusterNode[] = [];
    if (name === NO_CELL) return nodes;
    for (let claim = table.firstClaimOn(name); claim !== NO_CELL; claim = table.nextOnName(claim))
      nodes.push(table.ownerOf(claim).node!);
    return nodes;
  }

  private countAt(kind: SubscriptionKind, name: Name): number {
    if (name === NO_CELL) return 0;
    const table = this.tables[kind];
    let count = 0;
    for (let claim = table.firstClaimOn(name); claim !== NO_CELL; claim = table.nextOnName(claim))
      if (table.ownerOf(claim).isCounted) count += table.valueIn(claim);
    return count;
  }
}
