// A load generator that costs far less than the servers that it loads. Requests are encoded once, many to a buffer, and
// replies are only counted and checked for errors.
import { connect, type Socket } from 'node:net';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { INCOMPLETE, ReplyFramer } from '../../src/proxy/reply-framer.js';

const REPLY_TIMEOUT_MS = 60_000;
const ERROR_MARK = '-'.charCodeAt(0);
const LOAD_BATCH_BYTES = 128 * 1024;
const LOAD_CONNECTIONS = 4;

/** Its words are latin1. */
export type Request = readonly string[];

export interface Batch {
  readonly bytes: Buffer;
  readonly requests: number;
}

function encode(requests: readonly Request[]): string {
  let text = '';
  for (const request of requests) {
    text += `*${request.length}\r\n`;
    for (const word of request) text += `$${word.length}\r\n${word}\r\n`;
  }
  return text;
}

export function batchOf(requests: readonly Request[]): Batch {
  return { bytes: Buffer.from(encode(requests), 'latin1'), requests: requests.length };
}

/** Has one batch in flight at a time. */
class Connection {
  readonly #socket: Socket;
  readonly #framer = new ReplyFramer();
  #isBetweenReplies = true;
  #repliesDue = 0;
  #waiting: { resolve(): void; reject(error: Error): void } | undefined;
  #failure: Error | undefined;

  constructor(private readonly target: Address) {
    this.#socket = connect({ host: target.host, port: target.port, noDelay: true })
      .setTimeout(REPLY_TIMEOUT_MS)
      .on('data', (chunk) => this.#receive(chunk))
      .on('timeout', () => this.#fail(`gave no reply in ${REPLY_TIMEOUT_MS} ms`))
      .on('error', (error) => this.#fail(`failed: ${error.message}`))
      .on('close', () => this.#fail('closed the connection'));
  }

  send({ bytes, requests }: Batch): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    this.#repliesDue = requests;
    this.#socket.write(bytes);
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject };
    });
  }

  close(): void {
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    for (let at = 0; at !== INCOMPLETE && at < chunk.length; ) {
      if (this.#isBetweenReplies && chunk[at] === ERROR_MARK) {
        this.#fail(`answered ${chunk.toString('latin1', at).split('\r', 1)[0]}`);
        return;
      }
      at = this.#framer.findEnd(chunk, at);
      this.#isBetweenReplies = at !== INCOMPLETE;
      if (this.#isBetweenReplies && --this.#repliesDue === 0) this.#waiting?.resolve();
    }
  }

  #fail(reason: string): void {
    this.#failure ??= new Error(`${formatAddress(this.target)} ${reason}`);
    this.#waiting?.reject(this.#failure);
    this.close();
  }
}

/** Sends each batch to every target, with `connections` batches in flight. It fails if a request is refused. */
export async function sendBatches(
  targets: readonly Address[],
  batches: IterableIterator<Batch>,
  connections = LOAD_CONNECTIONS,
): Promise<void> {
  const senders = Array.from({ length: connections }, () => targets.map((target) => new Connection(target)));
  const run = async (sender: readonly Connection[]) => {
    for (const batch of batches) await Promise.all(sender.map((connection) => connection.send(batch)));
  };
  try {
    await Promise.all(senders.map(run));
  } finally {
    for (const connection of senders.flat()) connection.close();
  }
}

/** Writes the keys numbered from `first` up to `end`. The requests for one key share a batch, so they keep their order. */
export function loadEach(
  targets: readonly Address[],
  requestsFor: (index: number) => readonly Request[],
  end: number,
  first = 0,
): Promise<void> {
  function* batches(): Generator<Batch> {
    for (let index = first; index < end; ) {
      let text = '';
      let requests = 0;
      while (index < end && text.length < LOAD_BATCH_BYTES) {
        const more = requestsFor(index++);
        text += encode(more);
        requests += more.length;
      }
      yield { bytes: Buffer.from(text, 'latin1'), requests };
    }
  }
  return sendBatches(targets, batches());
}
