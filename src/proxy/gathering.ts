import { LF } from '../protocol/bytes.js';
import { isInDoubt } from '../protocol/error-codes.js';
import { MAX_MESSAGE_BYTES } from '../protocol/limits.js';
import { errorIn, errorReply } from './errors.js';
import { elementsOf } from './reply-framer.js';

/** Makes one reply of several, none of which is an error. */
export type Merge = (replies: readonly Buffer[]) => Buffer;

const ASTERISK = 0x2a;

export function arrayOf(count: number, elements: readonly Buffer[]): Buffer {
  return Buffer.concat([Buffer.from(`*${count}\r\n`), ...elements]);
}

/** The integer of an integer reply, or the length of an array. */
function numberIn(reply: Buffer): number {
  return Number(reply.toString('latin1', 1, reply.indexOf(LF) - 1));
}

/** Arrays of integers are combined place by place. */
function combining(combine: (a: number, b: number) => number): Merge {
  const merge: Merge = (replies) => {
    if (replies[0]![0] !== ASTERISK)
      return Buffer.from(`:${replies.map(numberIn).reduce((a, b) => combine(a, b))}\r\n`);
    const rows = replies.map(elementsOf);
    const columns = rows[0]!.map((_, place) => merge(rows.map((row) => row[place]!)));
    return arrayOf(columns.length, columns);
  };
  return merge;
}

export const concatenate: Merge = (replies) =>
  arrayOf(
    replies.reduce((count, reply) => count + numberIn(reply), 0),
    replies.map((reply) => reply.subarray(reply.indexOf(LF) + 1)),
  );

const MERGES: Readonly<Record<string, Merge>> = {
  'response_policy:all_succeeded': (replies) => replies[0]!,
  'response_policy:agg_sum': combining((a, b) => a + b),
  'response_policy:agg_min': combining(Math.min),
  'response_policy:agg_logical_and': combining(Math.min),
};

export function mergeOf(tips: readonly string[] = []): Merge | undefined {
  return tips.map((tip) => MERGES[tip]).find((merge) => merge !== undefined);
}

/** Collects the replies to the parts of one command. */
export class Gathering {
  private readonly replies: Buffer[] = [];
  private bytes = 0;
  private error: string | undefined;
  private mayHaveRun = false;

  constructor(
    private partsLeft: number,
    private readonly writes: boolean,
    private readonly merge: Merge,
    private readonly onWhole: (reply: Buffer) => void,
  ) {}

  expectAnother(): void {
    this.partsLeft++;
  }

  /** Whether `reply` is the last that is expected, and neither it nor any before it is an error. */
  endsWellWith(reply: Buffer): boolean {
    return this.partsLeft === 1 && (this.error ?? errorIn(reply)) === undefined;
  }

  add(place: number, reply: Buffer): void {
    const error = errorIn(reply);
    this.error ??= error;
    this.mayHaveRun ||= error === undefined || isInDoubt(error);
    this.bytes += reply.length;
    if (this.bytes > MAX_MESSAGE_BYTES) this.error ??= `ERR reply is longer than ${MAX_MESSAGE_BYTES} bytes`;
    if (this.error === undefined) this.replies[place] = reply;
    if (--this.partsLeft === 0) this.onWhole(this.whole());
  }

  private whole(): Buffer {
    if (this.error === undefined) return this.merge(this.replies);
    // Any other error says that nothing happened.
    return errorReply(this.writes && this.mayHaveRun ? partlyApplied(this.error) : this.error);
  }
}

export function partlyApplied(cause: string): string {
  return `TIMEOUT The command may have been applied in part: ${cause}`;
}
