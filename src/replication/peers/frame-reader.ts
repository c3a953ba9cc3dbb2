import { NO_BYTES } from '../../protocol/bytes.js';
import { decodeFrame, FRAME_PREFIX_BYTES, type Frame, frameLength } from './wire.js';

/** A frame's length is believed once this share of it has arrived. */
const TRUSTED_SHARE = 1 / 8;

/** Cuts a stream into frames. Its memory follows the bytes that have arrived, whatever length the sender claims. */
export class FrameReader {
  /** The start of an unfinished frame is `held[0, heldBytes)`. Copying as it comes spares one long stall at its end. */
  private held: Buffer = NO_BYTES;
  private heldBytes = 0;
  /** The start of `held` is still in the buffer that it outgrew. That too is copied a little with each chunk. */
  private unmoved: Buffer = NO_BYTES;
  /** How many bytes must be held before anything can be read from them. */
  private neededBytes = 0;

  /** Whether the next `push`, if it has this many bytes, keeps only a copy of them. */
  copies(length: number): boolean {
    return this.heldBytes > 0 && this.heldBytes + length <= this.neededBytes;
  }

  /** Throws `MalformedError`, after which the stream is useless. */
  push(chunk: Buffer, onFrame: (frame: Frame) => void): void {
    let rest = chunk;
    // The first pass may complete only a prefix, which is then held again as the start of its frame.
    while (this.heldBytes > 0) {
      const missingBytes = this.neededBytes - this.heldBytes;
      this.hold(rest.subarray(0, missingBytes));
      if (rest.length < missingBytes) return;
      rest = rest.subarray(missingBytes);
      this.move(this.unmoved.length);
      const { held } = this;
      this.held = NO_BYTES;
      this.heldBytes = 0;
      this.cut(held, onFrame);
    }
    this.cut(rest, onFrame);
  }

  private cut(bytes: Buffer, onFrame: (frame: Frame) => void): void {
    for (let offset = 0; offset < bytes.length; ) {
      const left = bytes.length - offset;
      const length = left < FRAME_PREFIX_BYTES ? FRAME_PREFIX_BYTES : frameLength(bytes, offset);
      if (left < length) {
        this.held = bytes.subarray(offset);
        this.heldBytes = left;
        this.neededBytes = length;
        return;
      }
      onFrame(decodeFrame(bytes, offset, offset + length));
      offset += length;
    }
  }

  private hold(chunk: Buffer): void {
    const total = this.heldBytes + chunk.length;
    if (total > this.held.length) {
      const isTrusted = total >= this.neededBytes * TRUSTED_SHARE;
      const grown = Buffer.allocUnsafe(isTrusted ? this.neededBytes : 2 * total);
      this.move(this.unmoved.length);
      this.unmoved = this.held.subarray(0, this.heldBytes);
      this.held = grown;
    }
    this.heldBytes += chunk.copy(this.held, this.heldBytes);
    this.move(2 * chunk.length);
  }

  private move(maxBytes: number): void {
    const left = Math.max(0, this.unmoved.length - maxBytes);
    this.unmoved.copy(this.held, left, left);
    this.unmoved = left > 0 ? this.unmoved.subarray(0, left) : NO_BYTES;
  }
}
