import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../shardgroups/address.js';
import { Client } from '../../src/net/client.js';
import { RetryableError, retry } from '../../src/net/retry.js';
import { systemClock } from '../../src/net/system-clock.js';
import type { Request } from './batches.js';

const PAUSE_MS = 2;
const MAX_WAIT_MS = 120_000;

/** Sends one write after another. A write that fails goes to the next node until one takes it, so it must bear repeating. */
export class SteadyWriter {
  acknowledged = 0;
  #longestWaitMs = 0;
  #isRunning = true;
  #failure: Error | undefined;
  #nodeIndex = 0;
  #client: Client;
  readonly #finished: Promise<void>;

  constructor(
    private readonly group: readonly Address[],
    private readonly requestAt: (index: number) => Request,
  ) {
    this.#client = new Client(group[0]!);
    this.#finished = this.#run().catch((error: Error) => {
      this.#failure = error;
    });
  }

  /** From a write's first send to its acknowledgement, since the last call. */
  takeLongestWaitMs(): number {
    const longestMs = this.#longestWaitMs;
    this.#longestWaitMs = 0;
    return longestMs;
  }

  /** Resolves once a write that is first sent after this call is acknowledged. */
  async nextWrite(): Promise<void> {
    for (const goal = this.acknowledged + 2; this.acknowledged < goal; await sleep(1)) {
      if (this.#failure) throw this.#failure;
    }
  }

  /** Lets the write in flight finish, so that `acknowledged` counts all that the group holds. */
  async finish(): Promise<void> {
    this.#isRunning = false;
    await this.#finished;
    if (this.#failure) throw this.#failure;
  }

  /** Gives up the write in flight. */
  abort(): void {
    this.#failure ??= new Error('the writer was stopped');
    this.#client.close();
  }

  async #run(): Promise<void> {
    for (; this.#isRunning; await sleep(PAUSE_MS)) {
      const sentAt = performance.now();
      await this.#write(this.requestAt(this.acknowledged));
      this.#longestWaitMs = Math.max(this.#longestWaitMs, performance.now() - sentAt);
      this.acknowledged++;
    }
  }

  #write(request: Request): Promise<unknown> {
    return retry(systemClock, { timeoutMs: MAX_WAIT_MS, pauseMs: PAUSE_MS }, () =>
      this.#client.call(...request).catch((error: Error) => {
        if (this.#failure) throw this.#failure;
        this.#client.close();
        this.#client = new Client(this.group[++this.#nodeIndex % this.group.length]!);
        throw new RetryableError(`no node took a write in ${MAX_WAIT_MS} ms: ${error}`);
      }),
    );
  }
}
