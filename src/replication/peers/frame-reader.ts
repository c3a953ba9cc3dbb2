import { NO_BYTES } from '../../protocol/bytes.js';
import { decodeFrame, FRAME_PREFIX_BYTES, type Frame, frameLength } from './wire.js';

/** A frame's length is believed once this share of it has arrived. */
const TRUSTED_SHARE = 1 / 8;
const SOCKET_CHUNK_BYTES = 64 * 1024;

/** Cuts a stream into frames. Its memory follows the bytes that have arrived, whatever length the sender claims. */
export class FrameReader {
  /** The start of an unfinished frame is `held[0, heldBytes)`. Copying as it comes spares one long stall at its end. */
  private held: Buffer = NO_BYTES;
  private heldBytes = 0;
  /** The start of `held` is still in the buffer that it outgrew. That too is copied a little with each chunk. */
  private unmoved: Buffer = NO_BYTES;
  /** How many bytes must be held before anything can be read from them. */
  private neededBytes = 0;

  /** Throws `MalformedError`, after which the stream is useless. */
  push(chunk: Buffer, onFrame: (frame: Frame) => void): void {
    let bytes = chunk;
    if (this.heldBytes > 0) {
      this.hold(chunk);
      if (this.heldBytes < this.neededBytes) return;
      this.move(this.unmoved.length);
      bytes = this.held.subarray(0, this.heldBytes);
      this.held = NO_BYTES;
      this.heldBytes = 0;
    }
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
      // With room for what follows the frame in its last chunk.
      const roomy = isTrusted ? this.neededBytes + SOCKET_CHUNK_BYTES : 2 * total;
      const grown = Buffer.allocUnsafe(total >= this.neededBytes ? total : roomy);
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
