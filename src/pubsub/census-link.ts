/*
 * One connection on which two nodes tell each other of their subscribers. One opens it with `RAFT.CENSUS`. From then on
 * both send frames, which are RESP arrays:
 *
 *   hello run-id has-standalone-port   The first. The node that was dialled says it first
 *   count kind number name             How many subscribers the sender now has for a name
 *   classes stamp letters              See event-classes.ts
 *   listed                             The sender has counted all that it had at its `hello`
 *   ask round                          The sender waits for the answer
 *   answer round                       The sender has taken all before that `ask`, and told all that it had by then
 *   beat                               A sign of life
 */
import type { Turns } from '../../raft/runtime/turns.js';
import { withoutEcho } from '../net/credentials.js';
import type { Link, LinkHandler } from '../net/network.js';
import type { Argv } from '../protocol/argv.js';
import { ASTERISK } from '../protocol/array-parser.js';
import type { ByteWriter } from '../protocol/byte-writer.js';
import { RequestDecoder } from '../protocol/request-decoder.js';
import type { CensusKind, Tally } from './census.js';
import { MAX_CHANNEL_BYTES } from './subscriptions.js';

/** The socket is not read while this much waits for a turn. */
const MAX_UNREAD_BYTES = 2 * MAX_CHANNEL_BYTES;
const MAX_REFUSAL_BYTES = 200;

export function writeCount(out: ByteWriter, kind: CensusKind, name: Buffer, count: number): void {
  out.numberLine(ASTERISK, 4);
  out.bulkText('count');
  out.bulkText(kind);
  out.bulkText(String(count));
  out.bulk(name);
}

export class CensusLink implements LinkHandler {
  isClosed = false;
  /** The error with which the other node answered `RAFT.CENSUS`. */
  refusal: string | undefined;
  /** Whether this node has listed its subscribers, and so must now tell of each change. */
  hasListed = false;
  /** Whether the other node has. */
  isListed = false;
  /** Whether anything has come since this was last reset. */
  wasHeard = false;
  // The rounds of this node.
  askedRound = 0;
  answeredRound = 0;
  /** The other node's round that is still to be answered, or 0. */
  owedRound = 0;

  private readonly decoder = new RequestDecoder({ protoMaxBulkLen: MAX_CHANNEL_BYTES });
  private isPaused = false;

  constructor(
    readonly socket: Link,
    readonly tally: Tally,
    /** Whether this node opened it. */
    readonly isDialled: boolean,
    readonly openedAtMs: number,
    private readonly turns: Turns,
  ) {
    socket.listen(this);
  }

  /** Valid until the next call. Throws ProtocolError. */
  nextFrame(): Argv | undefined {
    const frame = this.isClosed ? undefined : this.decoder.next();
    if (!frame && this.isPaused) {
      this.isPaused = false;
      this.socket.resume();
    }
    return frame;
  }

  onData(chunk: Buffer): void {
    if (this.isDialled && !this.hasListed && this.decoder.bufferedBytes === 0 && chunk[0] !== ASTERISK) {
      this.refusal = withoutEcho(chunk.toString('latin1', 1, MAX_REFUSAL_BYTES).split('\r')[0]!);
      this.onClose();
      return;
    }
    this.wasHeard = true;
    this.decoder.push(chunk);
    if (this.decoder.bufferedBytes > MAX_UNREAD_BYTES) {
      this.isPaused = true;
      this.socket.pause();
    }
    this.turns.wake();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.socket.destroy();
    this.turns.wake();
  }
}
