/*
 * The sum of what clients hold, and the two bounds on it: `maxmemory-clients` on all of it, and the node's budget on the
 * part that lies on the JavaScript heap. Nothing lifts the second, since a full heap ends the process.
 *
 * A command that would add state is refused some way below a bound, which leaves room for buffers. Those grow without
 * being asked, so at a bound the clients that hold the most are closed. A link between nodes never is, and its buffers
 * do not count, since closing others would not shrink them.
 */
import { MAX_CELLS_BYTES } from '../memory/cells.js';
import type { NodeEnvironment } from '../net/environment.js';

const OVER_LIMIT = "OOM command not allowed when the memory of clients would pass 'maxmemory-clients'.";
const OVER_HEAP = "OOM command not allowed when clients would hold too much of this node's heap.";
export const EVICTED = 'OOM closing this connection, since clients hold too much memory and it holds the most.';

/** As in Redis. */
const MIN_LIMIT_BYTES = 128 * 1024;
/** An idle connection, with its socket. */
export const CONNECTION_BYTES = 4096;
/** Buffers this small may be counted late, so that a short request and its reply cost one count and not three. */
export const LATE_COUNT_BYTES = 1024;
// The shares of a bound at which each of these is refused. So one large client leaves room for the everyday ones.
const LARGE_STATE_SHARE = 3 / 4;
const CONNECTION_SHARE = 7 / 8;
const SMALL_STATE_SHARE = 15 / 16;
const SMALL_CLIENT_BYTES = 64 * 1024;
// To close a client that holds no more than this would free next to nothing.
const SPARED_BYTES = CONNECTION_BYTES + 4096;
const SPARED_HEAP_BYTES = CONNECTION_BYTES + 1024;
/** How far past a bound messages may go within a turn. At its end the sockets take what they can. */
const BURST_SHARE = 5 / 4;

/** What a command is about to add. `heapBytes` is a part of `bytes`. */
export interface Cost {
  readonly bytes: number;
  readonly heapBytes: number;
}

/** What `ClientMemory` has on record for one client. */
export class Account {
  bytes = 0;
  heapBytes = 0;
  wasServed = false;
  wasEvicted = false;
}

/** A client, as far as its memory goes. `Client` explains the sizes. */
interface Counted
  extends Readonly<Record<'heapBytes' | 'stateBytes' | 'bufferBytes' | 'inputBytes' | 'outputBytes', number>> {
  readonly account: Account;
  readonly session: { readonly noEvict: boolean };
  readonly isDropped: boolean;
  readonly isNodeLink: boolean;
}

function isWorthClosing({ account, isNodeLink, session }: Counted): boolean {
  return account.bytes > SPARED_BYTES && !isNodeLink && !session.noEvict;
}

function isWorthClosingForHeap({ account, isNodeLink }: Counted): boolean {
  return account.heapBytes > SPARED_HEAP_BYTES && !isNodeLink;
}

export class ClientMemory {
  usedBytes = 0;
  heapBytes = 0;
  /** For each bound: false from the end of `victims` until a client is counted that could be closed for it. */
  private mayHaveVictim = false;
  private mayHaveHeapVictim = false;

  constructor(private readonly env: Pick<NodeEnvironment, 'settings' | 'memory'>) {}

  get limitBytes(): number {
    const { settings, memory } = this.env;
    const limit = settings.maxmemoryClients;
    if (limit === 'auto') return memory.clientBytes;
    const wholeBytes = limit.isPercent ? settings.maxmemory || memory.dataBytes : 100;
    return limit.amount === 0 ? Infinity : Math.max(MIN_LIMIT_BYTES, Math.floor((limit.amount * wholeBytes) / 100));
  }

  get heapLimitBytes(): number {
    return this.env.memory.clientHeapBytes;
  }

  get isTight(): boolean {
    return this.usedBytes > LARGE_STATE_SHARE * this.limitBytes || this.isHeapTight;
  }

  get isHeapTight(): boolean {
    return this.heapBytes > LARGE_STATE_SHARE * this.heapLimitBytes;
  }

  get hasRoomForConnection(): boolean {
    return this.heapBytes + CONNECTION_BYTES <= CONNECTION_SHARE * this.heapLimitBytes;
  }

  get needsEviction(): boolean {
    if (this.mayHaveHeapVictim && this.heapBytes > this.heapLimitBytes) return true;
    return this.mayHaveVictim && this.usedBytes > this.limitBytes;
  }

  /** Takes note of what the client holds now. */
  count(client: Counted): void {
    const heapBytes = client.isDropped ? 0 : client.heapBytes;
    const bytes = client.isDropped ? 0 : heapBytes + client.stateBytes + (client.isNodeLink ? 0 : client.bufferBytes);
    this.usedBytes += bytes - client.account.bytes;
    this.heapBytes += heapBytes - client.account.heapBytes;
    client.account.bytes = bytes;
    client.account.heapBytes = heapBytes;
    this.mayHaveVictim ||= isWorthClosing(client);
    this.mayHaveHeapVictim ||= isWorthClosingForHeap(client);
  }

  /** The error for a command that would add this much, if there is no room for it. */
  refusalFor(client: Counted, { bytes, heapBytes }: Cost): string | undefined {
    const refusal = this.heapRefusalFor(client, heapBytes);
    if (refusal !== undefined) return refusal;
    const share = client.account.bytes + bytes > SMALL_CLIENT_BYTES ? LARGE_STATE_SHARE : SMALL_STATE_SHARE;
    const limitBytes = Math.min(client.session.noEvict ? Infinity : this.limitBytes, MAX_CELLS_BYTES);
    return this.usedBytes + bytes > share * limitBytes ? OVER_LIMIT : undefined;
  }

  heapRefusalFor(client: Counted, heapBytes: number): string | undefined {
    this.count(client);
    const share = client.account.heapBytes + heapBytes > SMALL_CLIENT_BYTES ? LARGE_STATE_SHARE : SMALL_STATE_SHARE;
    return this.heapBytes + heapBytes > share * this.heapLimitBytes ? OVER_HEAP : undefined;
  }

  /** Whether a client that has just been given a message cannot be kept until the end of the turn. */
  isFloodedBy(client: Counted): boolean {
    this.count(client);
    if (this.heapBytes > BURST_SHARE * this.heapLimitBytes && isWorthClosingForHeap(client)) return true;
    const isFarOver = this.usedBytes > BURST_SHARE * this.limitBytes;
    return isFarOver && isWorthClosing(client) && client.outputBytes > SMALL_CLIENT_BYTES;
  }

  /** The clients to close, one at a time and the largest first, for as long as a bound is broken. */
  *victims<Client extends Counted>(clients: Iterable<Client>): Generator<Client> {
    const all = [...clients];
    for (const client of all) this.count(client);
    // One that has not been served yet may turn out to be a node, so it is judged later, and nobody is closed for it.
    const unserved = all.filter(({ account }) => !account.wasServed);
    const limitBytes = unserved.reduce((sum, { inputBytes }) => sum + inputBytes, this.limitBytes);
    const known = all.filter(({ account }) => account.wasServed);
    const byHeap = known.filter(isWorthClosingForHeap);
    byHeap.sort((a, b) => b.account.heapBytes - a.account.heapBytes);
    for (const client of byHeap) if (this.heapBytes > this.heapLimitBytes) yield client;
    const bySize = known.filter(isWorthClosing);
    bySize.sort((a, b) => b.account.bytes - a.account.bytes);
    for (const client of bySize) if (this.usedBytes > limitBytes) yield client;
    this.mayHaveVictim = this.mayHaveHeapVictim = false;
  }
}
