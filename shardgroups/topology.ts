import { asCounter, asFields, asNodeId, listOf, MalformedError } from '../raft/codec/codec.js';
import { MAX_MEMBERS, type NodeId } from '../raft/core/membership.js';
import { floorAfter } from './epochs.js';
import { FEATURE_LEVEL, FIRST_FEATURE_LEVEL } from './feature-level.js';
import { asClaims, asGroupId, asGroupRecords, type GroupRecord, MAX_GROUPS, type SlotClaim } from './group-record.js';
import { type Claimant, SlotTable } from './slot-table.js';
import { countSlots, SLOT_COUNT } from './slots.js';
import { asTombstones, staysForgotten, type Tombstone, type Tombstones, withTombstones } from './tombstones.js';

/*
 * Who owns each slot, as far as this group's log knows. A group *claims* slots, each at an epoch (epochs.ts), and of
 * rival claims the one with the highest epoch owns the slot. Our own claims are exact. Those of the other groups come
 * by gossip and may be behind, which costs a client one more redirect.
 */

/** One entry of the log. */
export type TopologyChange =
  | { readonly type: 'feature-level'; readonly level: number }
  | { readonly type: 'own-claims'; readonly claims: readonly SlotClaim[] }
  | { readonly type: 'linked-groups'; readonly groups: readonly GroupRecord[] }
  /** Adds tombstones, and unlinks the groups in `ids`. */
  | { readonly type: 'forgotten-groups'; readonly tombstones: readonly Tombstone[]; readonly ids: readonly string[] }
  /** All the nodes of this group that count as failed from now on. */
  | { readonly type: 'failed-nodes'; readonly ids: readonly NodeId[] }
  /** All the linked groups that count as unreachable from now on. */
  | { readonly type: 'unreachable-groups'; readonly ids: readonly string[] };

const asGroupIds = listOf(asGroupId, MAX_GROUPS);
const asNodeIds = listOf(asNodeId, MAX_MEMBERS);

function asKnownLevel(value: unknown): number {
  const level = asCounter(value);
  if (level <= FEATURE_LEVEL) return level;
  throw new MalformedError(`the shardgroup has feature level ${level}, which needs a newer shardraft`);
}

export function asTopologyChange(value: unknown): TopologyChange {
  const { type, claims, groups, tombstones, ids, level } = asFields(value);
  if (type === 'feature-level') return { type, level: asKnownLevel(level) };
  if (type === 'own-claims') return { type, claims: asClaims(claims) };
  if (type === 'linked-groups') return { type, groups: asGroupRecords(groups) };
  if (type === 'forgotten-groups') return { type, tombstones: asTombstones(tombstones), ids: asGroupIds(ids) };
  if (type === 'failed-nodes') return { type, ids: asNodeIds(ids) };
  if (type === 'unreachable-groups') return { type, ids: asGroupIds(ids) };
  throw new MalformedError('expected a change of topology');
}

export type SlotOwner = 'unassigned' | 'ours' | GroupRecord;

/** The replicated part of a group's view of the cluster: its own slots, and the groups that it is linked to. */
export class Topology {
  featureLevel = FIRST_FEATURE_LEVEL;
  ownClaims: readonly SlotClaim[] = [];
  /** Counts the changes of `ownClaims` and of `featureLevel`. */
  ownRevision = 0;
  failedNodeIds: readonly NodeId[] = [];
  /** Counts the changes of `failedNodeIds`. */
  failureRevision = 0;
  /** The most recently changed comes last. */
  readonly linked = new Map<string, GroupRecord>();
  tombstones: Tombstones = new Map();
  unreachableIds: readonly string[] = [];
  /** The epoch at which a slot without an owner is taken. See epochs.ts. */
  epochFloor = 0;

  /** For each slot, a place in `owners`. Made on first use after a change. */
  private ownerPlaces: Uint16Array | undefined;
  private owners: SlotOwner[] = [];
  #changeCount = 0;

  static fromSnapshot(value: unknown): Topology {
    const fields = asFields(value);
    const topology = new Topology();
    topology.featureLevel = asKnownLevel(fields.featureLevel ?? FIRST_FEATURE_LEVEL);
    topology.ownClaims = asClaims(fields.ownClaims);
    topology.ownRevision = asCounter(fields.ownRevision);
    topology.failedNodeIds = asNodeIds(fields.failedNodeIds);
    topology.failureRevision = asCounter(fields.failureRevision);
    topology.apply({ type: 'linked-groups', groups: asGroupRecords(fields.linked) });
    topology.tombstones = withTombstones(topology.tombstones, asTombstones(fields.tombstones));
    topology.unreachableIds = asGroupIds(fields.unreachableIds);
    topology.epochFloor = asCounter(fields.epochFloor ?? 0);
    return topology;
  }

  toSnapshot(): unknown {
    const { featureLevel, ownClaims, ownRevision, failedNodeIds, failureRevision, unreachableIds, epochFloor } = this;
    const own = { featureLevel, ownClaims, ownRevision, failedNodeIds, failureRevision };
    const [linked, tombstones] = [[...this.linked.values()], [...this.tombstones.values()]];
    return { ...own, linked, tombstones, unreachableIds, epochFloor };
  }

  apply(change: TopologyChange): void {
    switch (change.type) {
      case 'feature-level':
        this.featureLevel = change.level;
        this.ownRevision++;
        break;
      case 'own-claims':
        this.epochFloor = floorAfter(this.epochFloor, this.ownClaims, change.claims);
        this.ownClaims = change.claims;
        this.ownRevision++;
        break;
      case 'linked-groups':
        for (const group of change.groups) {
          if (this.unlink(group.id, group.claims) || !staysForgotten(group, this.tombstones))
            this.linked.set(group.id, group);
        }
        break;
      case 'forgotten-groups':
        this.tombstones = withTombstones(this.tombstones, change.tombstones);
        for (const id of change.ids) this.unlink(id, []);
        this.unreachableIds = this.unreachableIds.filter((id) => this.linked.has(id));
        break;
      case 'failed-nodes':
        this.failedNodeIds = change.ids;
        this.failureRevision++;
        break;
      case 'unreachable-groups':
        this.unreachableIds = change.ids;
    }
    this.#changeCount++;
    this.ownerPlaces = undefined;
  }

  ownerOf(slot: number): SlotOwner {
    this.ownerPlaces ??= this.resolveOwners();
    return this.owners[this.ownerPlaces[slot]!]!;
  }

  /** Counts what this object has applied, for caches. It is not replicated. */
  get changeCount(): number {
    return this.#changeCount;
  }

  get ownsEverySlot(): boolean {
    return countSlots(this.ownClaims) === SLOT_COUNT;
  }

  /** Every assigned slot, in runs that have one owner. */
  ownedRanges(): { start: number; end: number; owner: Exclude<SlotOwner, 'unassigned'> }[] {
    const ranges: ReturnType<Topology['ownedRanges']> = [];
    for (let start = 0, end = 0; start < SLOT_COUNT; start = ++end) {
      const owner = this.ownerOf(start);
      while (end + 1 < SLOT_COUNT && this.ownerOf(end + 1) === owner) end++;
      if (owner !== 'unassigned') ranges.push({ start, end, owner });
    }
    return ranges;
  }

  /** Returns whether the group was linked. `keptClaims` are those that it goes on holding. */
  private unlink(id: string, keptClaims: readonly SlotClaim[]): boolean {
    this.epochFloor = floorAfter(this.epochFloor, this.linked.get(id)?.claims ?? [], keptClaims);
    return this.linked.delete(id);
  }

  private resolveOwners(): Uint16Array {
    const table = new SlotTable<Claimant>(this.linked.values());
    this.owners = ['unassigned', ...this.linked.values(), 'ours'];
    // The empty id wins every tie. The leader settles those, by the real one.
    table.add({ id: '', claims: this.ownClaims });
    return table.places;
  }
}
