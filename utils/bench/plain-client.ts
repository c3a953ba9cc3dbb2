// An application's view of a failover: one plain connection that counts, and never sends a request again.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../shardgroups/address.js';
import { waitFor } from '../../src/admin/waiting.js';
import { Client, callOnce } from '../../src/net/client.js';

const PIPELINE = 4;
const PAUSE_AFTER_CLOSE_MS = 2;
const REPLY_TIMEOUT_MS = 60_000;

export interface Observation {
  /** For the replies to one pipeline. */
  readonly longestWaitMs: number;
  readonly sent: number;
  /** Requests that got an error reply, or whose connection broke. */
  readonly errors: number;
  /** By how much the counter is above the number of requests. */
  readonly doubled: number;
}

/** Sends pipelines of `INCR` without a pause, to a counter of its own. */
export class PlainClient {
  readonly #key = `counter:${randomUUID()}`;
  readonly #finished: Promise<void>;
  #client: Client | undefined;
  #isRunning = true;
  #longestWaitMs = 0;
  #sent = 0;
  #acknowledged = 0;

  constructor(private readonly address: Address) {
    this.#finished = this.#run();
  }

  /** Forgets the waits that have ended. */
  resetLongestWait(): void {
    this.#longestWaitMs = 0;
  }

  /** Waits for the requests in flight, and rejects if the counter lacks a write that was acknowledged. */
  async finish(): Promise<Observation> {
    this.#isRunning = false;
    await this.#finished;
    const read = () => callOnce(this.address, ['MGET', this.#key]);
    const [value] = (await waitFor(read, { what: 'the counter' })) as [string | null];
    const [sent, acknowledged, applied] = [this.#sent, this.#acknowledged, Number(value)];
    if (applied < acknowledged) throw new Error(`${acknowledged} writes were acknowledged, and ${applied} applied`);
    return {
      longestWaitMs: this.#longestWaitMs,
      sent,
      errors: sent - acknowledged,
      doubled: Math.max(0, applied - sent),
    };
  }

  abort(): void {
    this.#isRunning = false;
    this.#client?.close();
  }

  async #run(): Promise<void> {
    const requests = Array.from({ length: PIPELINE }, () => ['INCR', this.#key]);
    while (this.#isRunning) {
      if (!this.#client || this.#client.closed)
        this.#client = new Client(this.address, { timeoutMs: REPLY_TIMEOUT_MS });
      const sentAt = performance.now();
      const replies = await this.#client.pipeline(requests).catch(() => sleep(PAUSE_AFTER_CLOSE_MS, []));
      this.#longestWaitMs = Math.max(this.#longestWaitMs, performance.now() - sentAt);
      this.#sent += PIPELINE;
      this.#acknowledged += replies.filter((reply) => typeof reply === 'number').length;
    }
    this.#client?.close();
  }
}
