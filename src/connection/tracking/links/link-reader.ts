import RedisParser from 'redis-parser';
import { asCounter, MalformedError, unpack } from '../../../../raft/codec/codec.js';
import { type Answer, asAnswer } from './messages.js';

/** Twice what a node gathers for one message. */
const MAX_MESSAGE_BYTES = 16 * 1024 * 1024;

export interface LinkListener {
  /** Without keys, it is a null. */
  onInvalid(trackerId: number, keys: readonly Buffer[] | undefined): void;
  onAnswer(answer: Answer): void;
  onRefusal(error: string): void;
}

/** Decodes what the far end of a tracking link sends. `messages.ts` has the format. */
export class LinkReader {
  private readonly parser: RedisParser;
  private readonly values: unknown[] = [];
  private trackerId = 0;
  private lastKeys: readonly Buffer[] | undefined;
  private partialBytes = 0;

  constructor(private readonly listener: LinkListener) {
    const keep = (value: unknown): void => void this.values.push(value);
    this.parser = new RedisParser({ returnBuffers: true, returnReply: keep, returnError: keep });
  }

  /** Throws MalformedError. */
  read(chunk: Buffer): void {
    try {
      this.parser.execute(chunk);
    } catch {
      // The parser trusts the lengths and the nesting that it is given.
      throw new MalformedError('expected RESP2');
    }
    this.partialBytes = this.values.length > 0 ? 0 : this.partialBytes + chunk.length;
    if (this.partialBytes > MAX_MESSAGE_BYTES) throw new MalformedError('expected a shorter message');
    for (const value of this.values.splice(0)) this.take(value);
  }

  private take(value: unknown): void {
    const { listener } = this;
    if (value instanceof Error) listener.onRefusal(value.message);
    else if (Buffer.isBuffer(value)) {
      this.lastKeys = undefined;
      listener.onAnswer(asAnswer(unpack(value)));
    } else if (typeof value === 'number') {
      this.trackerId = asCounter(Math.abs(value));
      if (value < 0) listener.onInvalid(this.trackerId, this.lastKeys);
    } else if (value === null || (Array.isArray(value) && value.every((key) => Buffer.isBuffer(key)))) {
      this.lastKeys = value ?? undefined;
      listener.onInvalid(this.trackerId, this.lastKeys);
    } else throw new MalformedError('expected keys');
  }
}
