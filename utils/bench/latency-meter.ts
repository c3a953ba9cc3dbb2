import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress, parseAddress } from '../../shardgroups/address.js';
import { type Argument, Client } from '../../src/net/client.js';
import { redirectionIn } from '../../src/protocol/error-codes.js';

const PAUSE_MS = 1;
const MAX_REDIRECTS = 16;

/** Repeats one command as a cluster client would, and times each from its first send to its final reply. */
export class LatencyMeter {
  longestMs = 0;
  /** Among the commands that got `-MOVED` or `-ASK`. */
  longestRedirectedMs = 0;
  readonly #clients = new Map<string, Client>();
  readonly #failure: Promise<unknown>;
  #isRunning = true;

  constructor(
    private owner: Address,
    private readonly command: readonly Argument[],
  ) {
    this.#failure = this.#run().catch((error: unknown) => error);
  }

  /** Rejects if any command got an error. */
  async stop(): Promise<void> {
    this.#isRunning = false;
    const failure = await this.#failure;
    for (const client of this.#clients.values()) client.close();
    if (failure) throw failure;
  }

  async #run(): Promise<void> {
    while (this.#isRunning) {
      const sentAt = performance.now();
      const redirects = await this.#send();
      const waitMs = performance.now() - sentAt;
      this.longestMs = Math.max(this.longestMs, waitMs);
      if (redirects > 0) this.longestRedirectedMs = Math.max(this.longestRedirectedMs, waitMs);
      await sleep(PAUSE_MS);
    }
  }

  /** Resolves to the count of redirects. */
  async #send(): Promise<number> {
    let asked: Address | undefined;
    for (let redirects = 0; ; redirects++) {
      const client = this.#clientOf(asked ?? this.owner);
      const reply = (await client.pipeline(asked ? [['ASKING'], this.command] : [this.command])).at(-1);
      if (!(reply instanceof Error)) return redirects;
      const redirection = redirectionIn(reply.message);
      const address = parseAddress(redirection?.address ?? '');
      if (!address || redirects === MAX_REDIRECTS) throw new Error(`${this.command[0]} got ${reply.message}`);
      asked = redirection?.isAsk ? address : undefined;
      if (!asked) this.owner = address;
    }
  }

  #clientOf(address: Address): Client {
    const client = this.#clients.get(formatAddress(address)) ?? new Client(address);
    this.#clients.set(formatAddress(address), client);
    return client;
  }
}
