import { BYTES_PER_STEP, MS_PER_STEP } from '../commands/call.js';
import { type AnyCommand, skipsQueue } from '../commands/kinds.js';
import type { Client } from '../connection/client.js';
import type { GroupLifecycle } from '../group/lifecycle.js';
import type { Argv } from '../protocol/argv.js';

/** One for the checks that every request passes, and one for the command. */
const STEPS_PER_ARGUMENT = 2;
/** `$0` and two line ends. */
const MIN_ARGUMENT_BYTES = 6;
/** A buffer that doubles is only copied. */
const COPIED_BYTES_PER_STEP = 512;
/** Less than this is not worth a reading of the clock. */
const MIN_STEPS = 1024;

/**
 * Announces to the peers the work that follows from the size of a request and of its reply, whatever its command. Other
 * work on a large value is for the command to announce, with `Call.expectWork`.
 */
export class RequestWork {
  constructor(private readonly lifecycle: Pick<GroupLifecycle, 'replica'>) {}

  /** The buffers that hold a client's unfinished request and its transaction may have to grow. */
  beforeDecoding({ inputBytes, session }: Client): void {
    this.expect((inputBytes + (session.transaction?.sizeBytes ?? 0)) / COPIED_BYTES_PER_STEP);
  }

  /** For a client's request, and for each command in a transaction or a script. Many small ones add up by the clock. */
  beforeRequest(argv: Argv, nowMs: number): void {
    this.lifecycle.replica?.raft.keepAlive(nowMs);
    this.expect(STEPS_PER_ARGUMENT * argv.count + (argv.requestEnd - argv.requestStart) / BYTES_PER_STEP);
  }

  /** A command that ends a transaction may go through all of it first, to route it or to forward it. */
  beforeCommand({ session: { transaction } }: Client, command: AnyCommand): void {
    if (transaction && skipsQueue(command)) this.expect(transaction.sizeBytes / MIN_ARGUMENT_BYTES);
  }

  /** The room for replies doubles as they are written, so this also announces the work of filling it. */
  beforeReply(bytes: number): void {
    this.expect(bytes / BYTES_PER_STEP);
  }

  private expect(steps: number): void {
    if (steps >= MIN_STEPS) this.lifecycle.replica?.raft.expectStall(steps * MS_PER_STEP);
  }
}
