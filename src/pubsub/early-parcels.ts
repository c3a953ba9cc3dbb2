import { Fifo } from '../protocol/fifo.js';
import { isAfter, type Parcel } from './parcel.js';

/** What a parcel takes beside its list. */
const PARCEL_BYTES = 512;

/**
 * Parcels from this node's leader that wait for the node's own log to bring those before them. The log would bring these too,
 * unless a snapshot takes its place.
 */
export class EarlyParcels {
  private readonly parcels = new Fifo<Parcel>();
  private last: Parcel | undefined;
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  get first(): Parcel | undefined {
    return this.parcels.first;
  }

  /** Ignores a repeat, and one that there is no room for. */
  add(parcel: Parcel): void {
    const bytes = PARCEL_BYTES + parcel.list.length;
    if ((this.last && !isAfter(parcel, this.last)) || this.bytes + bytes > this.maxBytes) return;
    // The list is a view of a whole request.
    this.last = { ...parcel, list: Buffer.from(parcel.list) };
    this.parcels.push(this.last);
    this.bytes += bytes;
  }

  shift(): void {
    this.bytes -= PARCEL_BYTES + this.parcels.shift()!.list.length;
    if (!this.first) this.last = undefined;
  }
}
