import type { GroupNode, GroupRecord } from './group-record.js';
import type { OpenSlot } from './moves/records.js';
import { joinRanges, SLOT_COUNT, type SlotRange, slotsIn } from './slots.js';

/** In commands, these are the types 1, 2 and 3. */
export const RANGE_TYPES = ['stable', 'importing', 'migrating'] as const;

export interface DescribedRange extends SlotRange {
  readonly type: (typeof RANGE_TYPES)[number];
  readonly migrationKey: string;
}

/** A group as an operator or an orchestrator describes it. */
export interface DescribedGroup {
  readonly id: string;
  readonly ranges: readonly DescribedRange[];
  readonly nodes: readonly GroupNode[];
}

/** A slot belongs to the group that it is migrating from, until a later description says otherwise. */
export function recordOf({ id, ranges, nodes }: DescribedGroup): GroupRecord {
  const owned = joinRanges(ranges.filter(({ type }) => type !== 'importing'));
  return { id, term: 0, revision: 0, nodes, claims: owned.map((range) => ({ ...range, epoch: 0 })) };
}

/** Which group has each slot in each role, by the description of a whole cluster. */
export class Layout {
  /** Why the description cannot be true, if it cannot. */
  readonly flaw: string | undefined;
  private readonly holders = {
    stable: new Array<string | undefined>(SLOT_COUNT),
    importing: new Array<string | undefined>(SLOT_COUNT),
    migrating: new Array<string | undefined>(SLOT_COUNT),
  };

  constructor(groups: readonly DescribedGroup[]) {
    this.flaw = this.place(groups) ?? this.findMismatch();
  }

  openSlotsOf({ ranges }: DescribedGroup): OpenSlot[] {
    return ranges.flatMap(({ type: state, migrationKey, ...range }) => {
      if (state === 'stable') return [];
      const peers = this.holders[state === 'importing' ? 'migrating' : 'importing'];
      return [...slotsIn([range])].map((slot) => ({ slot, state, peerId: peers[slot]!, migrationKey, importTerm: 0 }));
    });
  }

  private place(groups: readonly DescribedGroup[]): string | undefined {
    const seen = new Set<string>();
    for (const { id, ranges } of groups) {
      if (seen.has(id)) return `shardgroup ${id} is named twice`;
      seen.add(id);
      for (const range of ranges) {
        const holders = this.holders[range.type];
        for (const slot of slotsIn([range])) {
          if (holders[slot]) return `slot ${slot} is ${range.type} twice`;
          holders[slot] = id;
        }
      }
    }
    return undefined;
  }

  private findMismatch(): string | undefined {
    for (let slot = 0; slot < SLOT_COUNT; slot++) {
      const [source, target] = [this.holders.migrating[slot], this.holders.importing[slot]];
      if (!source && !target) continue;
      if (this.holders.stable[slot]) return `slot ${slot} is both stable and moving`;
      if (!source || !target || source === target)
        return `slot ${slot} needs one migrating group and another importing`;
    }
    return undefined;
  }
}
