import { invariant } from '../../raft/core/invariant.js';
import { UNBLOCKED } from '../commands/blocking.js';
import type { Client } from '../connection/client.js';
import type { Gap } from '../connection/outbox.js';
import { asStandaloneError } from '../connection/standalone-errors.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { Fifo } from '../protocol/fifo.js';
import type { Chunks } from './chunks.js';
import { errorIn, errorReply } from './errors.js';
import type { Answer } from './forwarded-request.js';

/** The replies that one client is owed by other nodes. They come in any order, and leave in that of the requests. */
export class Answers {
  count = 0;
  /** Of those that are known and wait for an earlier one. */
  heldBytes = 0;
  /** The sums of those of the answers that are not known yet. */
  heapBytes = 0;
  partBytes = 0;
  private readonly owed = new Fifo<Answer>();
  private lastGap: Gap | undefined;

  constructor(
    private readonly client: Client,
    private readonly scratch: Chunks,
  ) {}

  /** Keeps the answer's place. A silent one has a place too, so that a closing connection waits for its command. */
  expect<T extends Answer>(answer: T): T {
    const { outbox, session } = this.client;
    answer.gap = this.lastGap = outbox.leaveGap(this.lastGap);
    answer.isSilent = session.replies !== 'on';
    this.owed.push(answer);
    this.count++;
    return answer;
  }

  /** Counts more memory against the client until the answer is given. */
  keepFor(answer: Answer, partBytes: number, heapBytes = 0): void {
    answer.partBytes += partBytes;
    answer.heapBytes += heapBytes;
    this.partBytes += partBytes;
    this.heapBytes += heapBytes;
  }

  give(answer: Answer, reply: Buffer, start = 0, end = reply.length): void {
    invariant(answer.reply === undefined, 'a command has one reply');
    this.keepFor(answer, -answer.partBytes, -answer.heapBytes);
    answer.reply = reply;
    answer.replyStart = start;
    answer.replyEnd = end;
    this.heldBytes += end - start;
  }

  /** Closes the places of the answers that are still owed, with nothing in them. */
  abandon(): void {
    for (let answer = this.owed.first; answer; answer = this.owed.first) {
      if (!answer.reply) this.give(answer, NO_BYTES);
      this.release();
    }
  }

  /** Hands the outbox all that no longer waits for an earlier answer. */
  release(): void {
    const { owed, scratch } = this;
    for (let answer = owed.first; answer?.reply; answer = owed.first) {
      owed.shift();
      this.count--;
      this.heldBytes -= answer.replyEnd - answer.replyStart;
      if (!answer.isSilent) this.add(answer, answer.reply);
      const next = owed.first;
      const closesGap = next?.gap !== answer.gap;
      if (closesGap || !next?.reply) this.client.outbox.fillGap(answer.gap!, scratch.take(), closesGap);
    }
  }

  private add({ replyStart, replyEnd, gap }: Answer, reply: Buffer): void {
    const { client, scratch } = this;
    const error = client.isStandalone ? errorIn(reply, replyStart, replyEnd) : undefined;
    const isWithdrawn = error === UNBLOCKED && client.isClosing;
    const shown = error === undefined || isWithdrawn ? undefined : asStandaloneError(error);
    if (shown === error) scratch.add(reply, replyStart, replyEnd);
    else if (shown !== undefined) scratch.writer.bytes(errorReply(shown));
    else {
      client.outbox.fillGap(gap!, scratch.take(), false);
      client.outbox.cutBefore(gap!);
    }
  }
}
