import { NO_BYTES } from '../protocol/bytes.js';
import type { PackedParcel } from './parcel.js';

const MAX_PARCELS = 8192;

export interface KeptParcel extends PackedParcel {
  readonly committedAtMs: number;
  /** Whether other groups are sent it too. */
  readonly isForAll: boolean;
}

const DROPPED: KeptParcel = { bytes: NO_BYTES, argumentCount: 0, committedAtMs: 0, isForAll: false };

/** The parcels of this group's latest entries. Every member keeps them, since any may be the next to lead. */
export class Backlog {
  /** How many have ever been added. A feed notes this to know what it has been sent. */
  end = 0;
  private parcels: KeptParcel[] = [];
  /** Those before it have been dropped. */
  private first = 0;
  private bytes = 0;
  private countForAll = 0;

  constructor(private readonly maxBytes: number) {}

  get isEmpty(): boolean {
    return this.first === this.parcels.length;
  }

  get hasAnyForAll(): boolean {
    return this.countForAll > 0;
  }

  get isOverfull(): boolean {
    const count = this.parcels.length - this.first;
    return count > MAX_PARCELS || (count > 1 && this.bytes > this.maxBytes);
  }

  add(parcel: KeptParcel): void {
    this.parcels.push(parcel);
    this.bytes += parcel.bytes.length;
    this.countForAll += Number(parcel.isForAll);
    this.end++;
  }

  /** Those that were added since `end` had this value, as far as they are kept. */
  since(end: number): KeptParcel[] {
    return this.parcels.slice(Math.max(this.first, this.parcels.length - (this.end - end)));
  }

  /** Drops the oldest while it is overfull, and those that committed before that time. */
  trim(beforeMs: number): void {
    const { parcels } = this;
    for (; !this.isEmpty && (this.isOverfull || parcels[this.first]!.committedAtMs < beforeMs); this.first++) {
      const { bytes, isForAll } = parcels[this.first]!;
      this.bytes -= bytes.length;
      this.countForAll -= Number(isForAll);
      parcels[this.first] = DROPPED;
    }
    if (2 * this.first <= parcels.length) return;
    this.parcels = parcels.slice(this.first);
    this.first = 0;
  }
}
