// The clients of the speed comparisons. Unlike `redis-benchmark`, they stay connected between turns and stop when they
// are told to, so a turn can be short and holds no start-up. They share the servers' cores, so they do little: each
// request is encoded once, its random numbers are overwritten in place, and replies are framed but not parsed.
import { connect, type Socket } from 'node:net';
import { createHistogram } from 'node:perf_hooks';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { INCOMPLETE, ReplyFramer } from '../../src/proxy/reply-framer.js';
import { batchOf, type Request } from './batches.js';

/** In a request, it stands for a number of as many digits, as it does for `redis-benchmark`. */
export const RANDOM = '__rand_int__';
/** Like `RANDOM`, for a number that no other request of this process has. */
export const SERIAL = '__serial_n__';

const REPLY_TIMEOUT_MS = 60_000;
const MINUS = '-'.charCodeAt(0);
const ZERO = '0'.charCodeAt(0);
const readBuffer = Buffer.allocUnsafe(256 * 1024);
let nextSerial = 0;

export interface Step {
  readonly request: Request;
  /** The only reply that is right, as it is on the wire. Without it, any will do but an error or a null. */
  readonly reply?: string;
}

export interface Load {
  readonly connections: number;
  readonly pipeline: number;
  /** Random numbers are below this. */
  readonly keyspace: number;
  /** One operation of a client. Each step waits for the replies to the last. */
  stepsOf(client: number): readonly Step[];
}

interface Template {
  readonly bytes: Buffer;
  readonly randomsAt: readonly number[];
  readonly serialsAt: readonly number[];
  readonly reply: Buffer | undefined;
}

interface Owner {
  /** Whether to begin another operation. */
  next(): boolean;
  onDone(elapsedMs: number): void;
  onIdle(): void;
  onFailure(reason: string): void;
}

function placesOf(placeholder: string, bytes: Buffer): number[] {
  const places: number[] = [];
  for (let at = bytes.indexOf(placeholder); at >= 0; at = bytes.indexOf(placeholder, at + 1)) places.push(at);
  return places;
}

function templateOf({ request, reply }: Step, pipeline: number): Template {
  const { bytes } = batchOf(Array.from({ length: pipeline }, () => request));
  return {
    bytes,
    randomsAt: placesOf(RANDOM, bytes),
    serialsAt: placesOf(SERIAL, bytes),
    reply: reply === undefined ? undefined : Buffer.from(reply),
  };
}

/** Overwrites a placeholder with a number below 2^32. */
function writeDigits(bytes: Buffer, start: number, number: number): void {
  for (let at = start + RANDOM.length - 1, rest = number >>> 0; at >= start; at--) {
    bytes[at] = ZERO + (rest % 10);
    rest = (rest / 10) >>> 0;
  }
}

class LoadClient {
  readonly socket: Socket;
  readonly #framer = new ReplyFramer();
  #step = 0;
  #repliesDue = 0;
  /** How much of the current reply has come in earlier reads. */
  #seenBytes = 0;
  #startedAt = 0;

  constructor(
    { host, port }: Address,
    private readonly load: Load,
    private readonly templates: readonly Template[],
    private readonly owner: Owner,
  ) {
    const callback = (length: number) => this.#receive(readBuffer.subarray(0, length));
    this.socket = connect({ host, port, noDelay: true, onread: { buffer: readBuffer, callback } })
      .on('error', (error) => owner.onFailure(`failed: ${error.message}`))
      .on('close', () => owner.onFailure('closed the connection'));
  }

  begin(now: number): void {
    this.#step = 0;
    this.#startedAt = now;
    if (this.owner.next()) this.#send();
    else this.owner.onIdle();
  }

  #send(): void {
    const { bytes, randomsAt, serialsAt } = this.templates[this.#step]!;
    for (const start of randomsAt) writeDigits(bytes, start, Math.random() * this.load.keyspace);
    for (const start of serialsAt) writeDigits(bytes, start, nextSerial++);
    this.#repliesDue = this.load.pipeline;
    this.socket.write(bytes);
  }

  #receive(chunk: Buffer): boolean {
    for (let at = 0; at < chunk.length; ) {
      if (!this.#isRight(chunk, at)) {
        this.owner.onFailure(`answered ${chunk.toString('latin1', at).split('\r', 1)[0]}`);
        return false;
      }
      const end = this.#framer.findEnd(chunk, at);
      if (end === INCOMPLETE) {
        this.#seenBytes += chunk.length - at;
        return true;
      }
      at = end;
      this.#seenBytes = 0;
      this.#repliesDue--;
    }
    if (this.#repliesDue > 0) return true;
    if (++this.#step < this.templates.length) this.#send();
    else {
      const now = performance.now();
      this.owner.onDone(now - this.#startedAt);
      this.begin(now);
    }
    return true;
  }

  #isRight(chunk: Buffer, at: number): boolean {
    const { reply } = this.templates[this.#step]!;
    // An error has a minus as its first byte, and a null as its second.
    const checkedBytes = reply?.length ?? 2;
    for (let i = this.#seenBytes; i < checkedBytes && at < chunk.length; i++, at++) {
      if (reply ? chunk[at] !== reply[i] : chunk[at] === MINUS) return false;
    }
    return true;
  }
}

export class LoadGenerator {
  /** Of whole operations, in microseconds. */
  readonly latencies = createHistogram();
  readonly #clients: LoadClient[];
  #begun = 0;
  #busyClients = 0;
  #progress = 0;
  #wantsMore: (begun: number) => boolean = () => false;
  #waiting: { resolve(operations: number): void; reject(error: Error): void } | undefined;
  #failure: Error | undefined;

  constructor(
    private readonly target: Address,
    load: Load,
  ) {
    const owner: Owner = {
      next: () => {
        if (!this.#wantsMore(this.#begun)) return false;
        this.#begun += load.pipeline;
        return true;
      },
      onDone: (elapsedMs) => {
        this.#progress++;
        this.latencies.record(Math.ceil(1000 * elapsedMs) || 1);
      },
      onIdle: () => {
        if (--this.#busyClients === 0) this.#waiting?.resolve(this.#begun);
      },
      onFailure: (reason) => this.#fail(reason),
    };
    this.#clients = Array.from({ length: load.connections }, (_, client) => {
      const templates = load.stepsOf(client).map((step) => templateOf(step, load.pipeline));
      return new LoadClient(target, load, templates, owner);
    });
  }

  /** Begins operations as long as `wantsMore`, and resolves to their number once all are answered. */
  run(wantsMore: (begun: number) => boolean): Promise<number> {
    if (this.#failure) return Promise.reject(this.#failure);
    this.#wantsMore = wantsMore;
    this.#begun = 0;
    this.#busyClients = this.#clients.length;
    let progress = this.#progress;
    const watchdog = setInterval(() => {
      if (progress === this.#progress) this.#fail(`gave no reply in ${REPLY_TIMEOUT_MS} ms`);
      progress = this.#progress;
    }, REPLY_TIMEOUT_MS);
    return new Promise<number>((resolve, reject) => {
      this.#waiting = { resolve, reject };
      for (const client of this.#clients) client.begin(performance.now());
    }).finally(() => clearInterval(watchdog));
  }

  close(): void {
    for (const { socket } of this.#clients) socket.destroy();
  }

  #fail(reason: string): void {
    this.#failure ??= new Error(`${formatAddress(this.target)} ${reason}`);
    this.#waiting?.reject(this.#failure);
    this.close();
  }
}
