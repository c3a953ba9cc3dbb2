// The RESP2 client of nodes, tools and tests. It is one connection, which never reconnects, retries or follows a redirect.
// Replies are matched to requests by their order, so after any failure the connection closes, and every request that
// waits or comes later fails with that same error. A node gives it its own network and clock; see remote-node.ts.

import { isIP } from 'node:net';
import { connect, type SecureContextOptions, type TLSSocket } from 'node:tls';
import RedisParser from 'redis-parser';
import type { Clock, Timer } from '../../raft/runtime/clock.js';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { hasCode, isUnknownCommand } from '../protocol/error-codes.js';
import type { Link, LinkHandler, Network } from './network.js';
import { Sockets } from './socket-link.js';
import { systemClock } from './system-clock.js';

const DEFAULT_TIMEOUT_MS = 30_000;

export type Argument = string | number | Buffer;
export type Reply = string | Buffer | number | null | Error | Reply[];

/** The server's certificate must name the host, and be signed by `ca` or else by one of Node's own authorities. */
export type TlsFiles = Pick<SecureContextOptions, 'ca' | 'cert' | 'key'>;

export interface ClientOptions {
  /** How long the server may stay silent while a reply is due. */
  readonly timeoutMs?: number;
  /** Give strings as `Buffer`s. */
  readonly buffers?: boolean;
  /** Sent first. If the server refuses it, the connection fails with an `AuthError`. */
  readonly auth?: { readonly user?: string; readonly password: string };
  readonly tls?: TlsFiles;
  /** In place of the operating system's sockets, and of `tls`. */
  readonly network?: Network;
  readonly clock?: Clock;
  /** Sent first, and not answered unless it is refused. */
  readonly greeting?: readonly Buffer[];
  /** Counted from the latest request. */
  readonly maxReplyBytes?: number;
  /** Called if it is the other side that ends the connection. */
  readonly onLost?: () => void;
}

/** The server's own error reply. */
export class ReplyError extends Error {
  override readonly name = 'ReplyError';
}

export class AuthError extends Error {
  override readonly name = 'AuthError';
  /** A node that has just started answers `AUTH` with `-LOADING` until it knows its group's users. */
  readonly isRetryable: boolean;

  constructor(address: Address, refusal: string) {
    // Redis quotes the arguments of a command that it does not know.
    super(`${formatAddress(address)}: ${isUnknownCommand(refusal) ? 'that server does not know AUTH' : refusal}`);
    this.isRetryable = hasCode(refusal, 'LOADING');
  }
}

export type Failure = 'lost' | 'silent' | 'not RESP' | 'malformed' | 'too long';

/** The requests that waited may or may not have run. */
export class ConnectionError extends Error {
  constructor(
    message: string,
    readonly failure: Failure,
    /** The operating system's or OpenSSL's name for the cause, if either gave one. */
    readonly code = '',
  ) {
    super(message);
  }
}

interface Batch {
  readonly count: number;
  readonly replies: Reply[];
  resolve(replies: Reply[]): void;
  reject(error: Error): void;
}

export function dialTls({ host, port }: Address, files: TlsFiles): TLSSocket {
  return connect({ ...files, host, port, servername: isIP(host) ? undefined : host, rejectUnauthorized: true });
}

export function authCommand({ user, password }: NonNullable<ClientOptions['auth']>): string[] {
  return user === undefined ? ['AUTH', password] : ['AUTH', user, password];
}

/** Strings are sent as UTF-8. */
export function encodeCommand(args: readonly Argument[]): Buffer {
  return encodeRequest(args.map((arg) => (Buffer.isBuffer(arg) ? arg : Buffer.from(`${arg}`))));
}

export class Client implements LinkHandler {
  readonly #link: Link;
  readonly #parser: RedisParser;
  readonly #waiting: Batch[] = [];
  #timer: Timer | undefined;
  #hasDeadline = false;
  #replyBytes = 0;
  #writingBytes = 0;
  #failure: Error | undefined;

  constructor(
    private readonly address: Address,
    private readonly options: ClientOptions = {},
  ) {
    const { buffers, auth, tls, network, greeting } = options;
    this.#parser = new RedisParser({
      returnBuffers: buffers,
      returnReply: (reply: Reply) => this.#receive(reply),
      returnError: (error) => this.#receive(new ReplyError(error.message)),
      returnFatalError: () => this.#break('not RESP', 'the reply is not RESP2'),
    });
    this.#link = (network ?? new Sockets(tls && { connect: (to) => dialTls(to, tls) })).connect(address);
    this.#link.listen(this);
    if (greeting) this.#link.write(greeting);
    if (!auth) return;
    // The check runs as the reply is read, so the commands behind it fail with its cause and not with -NOAUTH.
    const check = ([reply]: Reply[]) => {
      if (reply instanceof Error) this.#fail(new AuthError(address, reply.message));
    };
    this.#send(encodeCommand(authCommand(auth)), { count: 1, replies: [], resolve: check, reject: () => {} });
  }

  get closed(): boolean {
    return this.#failure !== undefined;
  }

  /** Rejects with a `ReplyError` if the server answers with an error. */
  async call(...args: Argument[]): Promise<Reply> {
    const [reply] = await this.pipeline([args]);
    if (reply instanceof Error) throw reply;
    return reply as Reply;
  }

  /** Sends the commands in one write. An error reply stands in its place in the result. */
  pipeline(commands: readonly (readonly Argument[])[]): Promise<Reply[]> {
    return this.exchange(Buffer.concat(commands.map(encodeCommand)), commands.length);
  }

  /** `pipeline` for `count` encoded commands. With `withinMs`, all replies must come by then, however they trickle. */
  exchange(bytes: Buffer, count: number, withinMs?: number): Promise<Reply[]> {
    if (this.#failure) return Promise.reject(this.#failure);
    if (count === 0) return Promise.resolve([]);
    return new Promise((resolve, reject) => this.#send(bytes, { count, replies: [], resolve, reject }, withinMs));
  }

  close(): void {
    this.#fail(new Error('the client was closed'));
  }

  onData(chunk: Buffer): void {
    this.#replyBytes += chunk.length;
    if (this.#replyBytes > (this.options.maxReplyBytes ?? Infinity)) this.#break('too long', 'the reply is too long');
    try {
      if (!this.closed) this.#parser.execute(chunk);
    } catch {
      // The parser trusts the lengths and the nesting that it is given.
      this.#break('malformed', 'the reply is malformed');
    }
    this.onDrain();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {
    if (this.#waiting.length > 0 && !this.#hasDeadline) this.#restartTimer();
  }

  onClose(): void {
    if (this.closed) return;
    const code = this.#link.error?.code ?? this.#link.error?.message;
    this.#break('lost', code ? `connection failed (${code})` : 'connection closed', code);
    this.options.onLost?.();
  }

  #send(bytes: Buffer, batch: Batch, withinMs?: number): void {
    this.#hasDeadline = withinMs !== undefined;
    this.#restartTimer(withinMs);
    this.#replyBytes = 0;
    this.#waiting.push(batch);
    this.#link.write([bytes]);
  }

  #restartTimer(delayMs = this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS): void {
    const { clock = systemClock } = this.options;
    this.#timer?.cancel();
    this.#timer = clock.after(delayMs, () => {
      // A server that is still taking in a large request is not silent.
      const before = this.#writingBytes;
      this.#writingBytes = this.#hasDeadline ? 0 : (this.#link.writingBytes ?? 0);
      if (this.#writingBytes > 0 && this.#writingBytes !== before) this.#restartTimer();
      else this.#break('silent', `no reply in ${delayMs} ms`);
    });
  }

  #receive(reply: Reply): void {
    const batch = this.#waiting[0];
    if (!batch) this.#fail(reply instanceof Error ? reply : new Error('the server sent a reply to no request'));
    else if (batch.replies.push(reply) === batch.count) this.#waiting.shift()!.resolve(batch.replies);
    if (this.#waiting.length === 0) this.#timer?.cancel();
  }

  #break(failure: Failure, reason: string, code?: string): void {
    this.#fail(new ConnectionError(`${formatAddress(this.address)}: ${reason}`, failure, code));
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.#link.destroy();
    this.#timer?.cancel();
    for (const batch of this.#waiting.splice(0)) batch.reject(this.#failure);
  }
}

/** One command on a connection of its own. */
export async function callOnce(address: Address, args: readonly Argument[], options?: ClientOptions): Promise<Reply> {
  const client = new Client(address, options);
  try {
    return await client.call(...args);
  } finally {
    client.close();
  }
}

/** The `name:value` lines of `INFO` or `CLUSTER INFO`. */
export function fieldsOf(reply: Reply | undefined): Record<string, string> {
  return Object.fromEntries([...`${reply}`.matchAll(/^([^#:\r\n]+):(.*)$/gm)].map(([, name, value]) => [name, value]));
}

export async function readFields(
  address: Address,
  args: readonly Argument[],
  options?: ClientOptions,
): Promise<Record<string, string>> {
  return fieldsOf(await callOnce(address, args, options));
}
