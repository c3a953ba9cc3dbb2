import type { GroupRecord } from './group-record.js';
import { SLOT_COUNT } from './slots.js';

export type Claimant = Pick<GroupRecord, 'id' | 'claims'>;

/** Who has the best claim to each slot: the highest epoch, and at one epoch the lowest id. */
export class SlotTable<Group extends Claimant> {
  /** For each slot, its owner's place in `groups` plus one, or 0. */
  readonly places = new Uint16Array(SLOT_COUNT);
  readonly groups: Group[] = [];
  private readonly epochs = new Float64Array(SLOT_COUNT).fill(-1);

  constructor(groups: Iterable<Group>) {
    for (const group of groups) this.add(group);
  }

  add(group: Group): void {
    const { places, epochs } = this;
    const place = this.groups.push(group);
    for (const { start, end, epoch } of group.claims) {
      for (let slot = start; slot <= end; slot++) {
        if (epoch < epochs[slot]! || (epoch === epochs[slot] && this.ownerOf(slot)!.id < group.id)) continue;
        epochs[slot] = epoch;
        places[slot] = place;
      }
    }
  }

  ownerOf(slot: number): Group | undefined {
    const place = this.places[slot]!;
    return place === 0 ? undefined : this.groups[place - 1];
  }

  /** -1 for a slot that nobody claims. */
  epochOf(slot: number): number {
    return this.epochs[slot]!;
  }

  /** Whether any claim of a group in the table is the best one. */
  serves({ id, claims }: Claimant): boolean {
    return claims.some(({ start, end }) => {
      for (let slot = start; slot <= end; slot++) if (this.ownerOf(slot)?.id === id) return true;
      return false;
    });
  }
}
