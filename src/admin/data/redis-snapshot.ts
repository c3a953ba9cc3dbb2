import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import type { Address } from '../../../shardgroups/address.js';
import { authCommand, type ClientOptions, dialTls, encodeCommand } from '../../net/client.js';

/** While Redis prepares the snapshot, it sends a line feed each second. */
const SILENCE_MS = 60_000;
const MAX_LINE_BYTES = 4096;
const MARK_BYTES = 40;
/** The newest whose snapshots can be read. */
const NEWEST_VALKEY = '9.1.0';

/** Reads the replies to the requests before `SYNC`, and then the snapshot: of a stated length, or up to a random mark. */
class SyncReply {
  sizeBytes = 0;
  statedBytes = 0;
  #line = '';
  #mark: Buffer | undefined;
  #tail: Buffer = Buffer.alloc(0);
  #isInSnapshot = false;

  /** `checks` tells for each earlier request whether its refusal matters. */
  constructor(
    private readonly fd: number,
    private readonly checks: boolean[],
  ) {}

  /** Returns true at the end of the snapshot. */
  take(chunk: Buffer): boolean {
    let at = 0;
    while (!this.#isInSnapshot && at < chunk.length) {
      const char = String.fromCharCode(chunk[at++]!);
      if (char === '\n') this.#endLine();
      else this.#line += char;
      if (this.#line.length > MAX_LINE_BYTES) throw new Error('its answer is not that of Redis');
    }
    if (!this.#isInSnapshot) return false;
    const bytes = chunk.subarray(at, this.#mark ? undefined : at + this.statedBytes - this.sizeBytes);
    writeFileSync(this.fd, bytes);
    this.sizeBytes += bytes.length;
    if (!this.#mark) return this.sizeBytes === this.statedBytes;
    // Redis sends nothing after the mark until a replica acknowledges it.
    this.#tail = Buffer.concat([this.#tail, bytes.subarray(-MARK_BYTES)]).subarray(-MARK_BYTES);
    if (!this.#tail.equals(this.#mark)) return false;
    this.sizeBytes -= MARK_BYTES;
    return true;
  }

  #endLine(): void {
    const line = this.#line.replace(/\r$/, '');
    this.#line = '';
    if (line === '') return;
    const matters = this.checks.shift();
    if (line.startsWith('-') && matters !== false)
      throw new Error(`it answers ${line.slice(1)}${matters ? '' : '. Where SYNC is not allowed, use --scan'}`);
    if (matters !== undefined) return;
    const [, mark, length] = /^\$(?:EOF:(.{40})|(\d{1,15}))$/.exec(line) ?? [];
    if (mark === undefined && length === undefined) throw new Error('its answer to SYNC is no snapshot');
    this.#mark = mark === undefined ? undefined : Buffer.from(mark, 'latin1');
    this.statedBytes = Number(length ?? 0);
    this.#isInSnapshot = true;
  }
}

/** Has a Redis write its RDB snapshot into `fd`, as it would for a replica. Resolves to the snapshot's size. */
export async function fetchSnapshot(
  address: Address,
  { auth, tls }: ClientOptions,
  fd: number,
  onProgress: (bytes: number, totalBytes: number) => void,
): Promise<number> {
  const login = auth ? [authCommand(auth)] : [];
  // Before Redis 6.2 the second is refused, and the writes that follow the snapshot are simply not read. Redis refuses
  // the third, and without it Valkey 9 keeps to an older format, which cannot hold the deadlines of fields.
  const wishes = [
    ['REPLCONF', 'capa', 'eof'],
    ['REPLCONF', 'rdb-only', '1'],
    ['REPLCONF', 'version', NEWEST_VALKEY],
  ];
  const requests = [...login, ...wishes, ['SYNC']].map(encodeCommand);
  const checks = [...login.map(() => true), ...wishes.map(() => false)];
  const reply = new SyncReply(fd, checks);
  const socket = (tls ? dialTls(address, tls) : connect(address)).setNoDelay().setTimeout(SILENCE_MS);
  socket.on('timeout', () => socket.destroy(new Error(`it was silent for ${SILENCE_MS} ms`)));
  // Redis refuses SYNC while it has replies to send, so each request waits for the answer to the one before.
  socket.write(requests.shift()!);
  try {
    for await (const chunk of socket) {
      if (reply.take(chunk)) return reply.sizeBytes;
      if (requests.length > checks.length) socket.write(requests.shift()!);
      onProgress(reply.sizeBytes, reply.statedBytes);
    }
    throw new Error('it closed the connection before the end of its snapshot; its log may say why');
  } finally {
    socket.destroy();
  }
}
