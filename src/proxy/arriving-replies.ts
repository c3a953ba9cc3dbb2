import { ProtocolError } from '../protocol/errors.js';
import { MAX_MESSAGE_BYTES } from '../protocol/limits.js';
import { INCOMPLETE, ReplyFramer } from './reply-framer.js';
import type { Sender } from './sender.js';

/** Cuts what a connection receives into whole replies. One that spans chunks counts against its sender until it is whole. */
export class ArrivingReplies {
  private readonly framer = new ReplyFramer();
  private partial: Buffer[] = [];
  private partialBytes = 0;
  private partialFor: Sender | undefined;

  constructor(
    private readonly nextSender: () => Sender | undefined,
    private readonly onReply: (reply: Buffer, start: number, end: number) => void,
  ) {}

  /** Reads one reply, or what the chunk has of it. Returns where the next starts. Throws ProtocolError. */
  read(chunk: Buffer, start: number): number {
    const end = this.framer.findEnd(chunk, start);
    if (end === INCOMPLETE) {
      if (this.partial.length === 0) this.partialFor = this.nextSender();
      this.partial.push(chunk.subarray(start));
      this.partialBytes += chunk.length - start;
      this.partialFor?.onArriving?.(chunk.length - start);
      if (this.partialBytes > MAX_MESSAGE_BYTES) throw new ProtocolError('too long a reply');
      return chunk.length;
    }
    if (this.partialBytes === 0) {
      this.onReply(chunk, start, end);
    } else {
      const reply = Buffer.concat([...this.partial, chunk.subarray(start, end)]);
      this.dropPartial();
      this.onReply(reply, 0, reply.length);
    }
    return end;
  }

  dropPartial(): void {
    this.partialFor?.onArriving?.(-this.partialBytes);
    this.partialFor = undefined;
    this.partial = [];
    this.partialBytes = 0;
  }
}
