import type { Settings } from '../../config/options.js';
import type { Clock } from '../../raft/runtime/clock.js';
import type { Link } from '../net/network.js';
import type { Argv } from '../protocol/argv.js';
import { ProtocolError } from '../protocol/errors.js';
import type { RequestDecoder } from '../protocol/request-decoder.js';

/** One request becomes one entry, and so does one transaction, whatever `client-query-buffer-limit` allows. */
const MAX_QUERY_BUFFER_BYTES = 2 ** 30;
/** How far reading may run ahead of execution. Beyond it the socket is paused, and TCP slows the sender. */
const MAX_READ_AHEAD_BYTES = 1024 * 1024;
/** The same while clients are short of memory. */
const TIGHT_READ_AHEAD_BYTES = 16 * 1024;

/** For one request, and for one transaction. */
export function maxRequestBytes({ clientQueryBufferLimitBytes }: Settings): number {
  return Math.min(clientQueryBufferLimitBytes, MAX_QUERY_BUFFER_BYTES);
}

/** One connection's requests, from the socket to the dispatcher. The first of them may be parked, and is then given again. */
export class Inbox {
  receivedBytes = 0;
  /** The client sends no more. */
  hasEnded = false;
  /** A request that was decoded and could not run yet. */
  parked: Argv | undefined;
  private waitingSinceMs: number | undefined;
  private readAheadBytes = 0;
  private isPaused = false;

  constructor(
    readonly decoder: RequestDecoder,
    private readonly link: Link,
    private readonly env: { readonly settings: Settings; readonly clock: Clock },
  ) {}

  /** Where the current request ends in all that the client has sent. */
  get decodedBytes(): number {
    return this.receivedBytes - this.decoder.bufferedBytes;
  }

  get isReadingAhead(): boolean {
    return this.readAheadBytes > TIGHT_READ_AHEAD_BYTES;
  }

  push(chunk: Buffer): void {
    this.receivedBytes += chunk.length;
    this.readAheadBytes += chunk.length;
    this.decoder.push(chunk);
  }

  /** Throws `ProtocolError`, and calls `onTooLarge` first if that is the cause. */
  next(listener: { onTooLarge(): void }): Argv | undefined {
    const { decoder } = this;
    const argv = this.parked ?? decoder.next();
    this.parked = undefined;
    // Only a single request can break the limit: requests that merely wait their turn pause the socket.
    if ((argv ? argv.requestEnd - argv.requestStart : decoder.bufferedBytes) > maxRequestBytes(this.env.settings)) {
      listener.onTooLarge();
      throw new ProtocolError('Protocol error: the request is larger than client-query-buffer-limit');
    }
    if (argv && decoder.bufferedBytes > TIGHT_READ_AHEAD_BYTES) return argv;
    // Even before a request has run, since it may block, and a hang-up shows only on a socket that is read.
    this.readAheadBytes = argv ? decoder.bufferedBytes : 0;
    this.resumeReading();
    if (!argv) this.endWait();
    return argv;
  }

  park(argv: Argv | undefined): void {
    this.parked = argv;
  }

  /** Has requests that were given already come again, as if they had just arrived. The parked one follows them. */
  putBack(requests: readonly Buffer[]): void {
    const { parked } = this;
    const all = parked ? [...requests, parked.buffer.subarray(parked.requestStart, parked.requestEnd)] : requests;
    this.parked = undefined;
    this.decoder.putBack(all);
    this.receivedBytes += this.decoder.bufferedBytes;
    this.endWait();
  }

  /** Whether requests have been put off for that long. The first call starts the wait, which a pipeline shares. */
  hasWaited(electionTimeouts: number): boolean {
    const nowMs = this.env.clock.monotonicMs();
    this.waitingSinceMs ??= nowMs;
    return nowMs - this.waitingSinceMs >= electionTimeouts * this.env.settings.electionTimeoutMs;
  }

  endWait(): void {
    this.waitingSinceMs = undefined;
  }

  /** For a connection that `isReadingAhead`. */
  pauseIfFarAhead(isMemoryTight: boolean): void {
    if (this.isPaused || (this.readAheadBytes <= MAX_READ_AHEAD_BYTES && !isMemoryTight)) return;
    this.isPaused = true;
    this.link.pause();
  }

  resumeReading(): void {
    if (this.isPaused) this.link.resume();
    this.isPaused = false;
  }
}
