// A *parcel* is the messages of one batch, as `RAFT.MESSAGES` carries them to other nodes.
import { MalformedError } from '../../raft/codec/codec.js';
import type { Position } from '../../raft/core/entry.js';
import { ByteWriter } from '../protocol/byte-writer.js';

/** Its `term` and `index` are those of its entry, or 0 if it was not logged. */
export interface Parcel extends Position {
  /** No entry between this index and its own has messages. */
  readonly previousIndex: number;
  /** When it committed, by the monotonic clock of the node that sends it. */
  readonly committedAtMs: number;
  /** See message-list.ts. */
  readonly list: Buffer;
}

/** The term counts first, since a forced recovery can take a group back to a lower index. */
export function isAfter({ term, index }: Position, other: Position): boolean {
  return term > other.term || (term === other.term && index > other.index);
}

/** A parcel as arguments of a request. The receiver joins all arguments, so where they are cut means nothing. */
export interface PackedParcel {
  readonly bytes: Buffer;
  readonly argumentCount: number;
}

/** Below the lowest `proto-max-bulk-len`. */
const MAX_ARGUMENT_BYTES = 512 * 1024;
/** The four numbers of a parcel and the length of its list, each as a double. */
const HEADER_NUMBERS = 5;
const HEADER_BYTES = 8 * HEADER_NUMBERS;

/** Packs parcels side by side, so that a queue of them keeps little else alive. */
export class ParcelPacker {
  private readonly out = new ByteWriter();
  private readonly header = Buffer.alloc(HEADER_BYTES);

  pack({ term, index, previousIndex, committedAtMs, list }: Parcel): PackedParcel {
    const { out, header } = this;
    for (const [i, number] of [term, index, previousIndex, committedAtMs, list.length].entries())
      header.writeDoubleLE(number, 8 * i);
    out.bulk(header);
    for (let at = 0; at < list.length; at += MAX_ARGUMENT_BYTES)
      out.bulk(list, at, Math.min(at + MAX_ARGUMENT_BYTES, list.length));
    return { bytes: out.take(), argumentCount: 1 + Math.ceil(list.length / MAX_ARGUMENT_BYTES) };
  }
}

/** Throws MalformedError. */
export function forEachParcel(bytes: Buffer, visit: (parcel: Parcel) => void): void {
  for (let at = 0; at < bytes.length; ) {
    const start = at + HEADER_BYTES;
    if (start > bytes.length) throw new MalformedError('expected a parcel');
    const numbers = Array.from({ length: HEADER_NUMBERS }, (_, i) => bytes.readDoubleLE(at + 8 * i));
    const [term, index, previousIndex, committedAtMs, length] = numbers as [number, number, number, number, number];
    if (!numbers.every(Number.isSafeInteger) || length < 0 || start + length > bytes.length)
      throw new MalformedError('expected a parcel');
    at = start + length;
    visit({ term, index, previousIndex, committedAtMs, list: bytes.subarray(start, at) });
  }
}
