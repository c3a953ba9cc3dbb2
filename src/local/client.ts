import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls, type SecureContextOptions } from 'node:tls';
import RedisParser from 'redis-parser';
import { type Address, formatAddress } from '../../shardgroups/address.js';

export type Argument = string | number | Buffer;
export type Reply = string | Buffer | number | null | Error | Reply[];

export interface ClientOptions {
  /** How long the server may stay silent while a reply is due. The connection then closes. */
  readonly timeoutMs?: number;
  /** Give strings as `Buffer`s. */
  readonly buffers?: boolean;
  /** Sent first. If the server refuses it, the connection fails with an `AuthError`. */
  readonly auth?: { readonly user?: string; readonly password: string };
  /** The server's certificate must name the host, and be signed by `ca` or else by one of Node's own authorities. */
  readonly tls?: Pick<SecureContextOptions, 'ca' | 'cert' | 'key'>;
}

export class AuthError extends Error {
  override readonly name = 'AuthError';

  /** A node that has just started answers `AUTH` with `-LOADING` until it knows its group's users. */
  get isPassing(): boolean {
    return this.message.includes(': LOADING ');
  }
}

export function dial({ host, port }: Address, tls: ClientOptions['tls']): Socket {
  if (!tls) return connect({ host, port, noDelay: true });
  const servername = isIP(host) ? undefined : host;
  return connectTls({ ...tls, host, port, servername, rejectUnauthorized: true }).setNoDelay(true);
}

/** The server's own error reply. Any other error means that the connection failed and the outcome is unknown. */
export class ReplyError extends Error {
  override readonly name = 'ReplyError';
}

/** A plain RESP2 connection that never reconnects, retries or follows a redirect. */
export class Client {
  readonly #socket: Socket;
  readonly #timeoutMs: number;
  readonly #waiting: {
    count: number;
    replies: Reply[];
    resolve(replies: Reply[]): void;
    reject(error: Error): void;
  }[] = [];
  #failure: Error | undefined;

  constructor(address: Address, { timeoutMs = 30_000, buffers = false, auth, tls }: ClientOptions = {}) {
    this.#timeoutMs = timeoutMs;
    const fail = (reason: string) => this.#fail(new Error(`${formatAddress(address)}: ${reason}`));
    const parser = new RedisParser({
      returnBuffers: buffers,
      returnReply: (reply: Reply) => this.#receive(reply),
      returnError: (error) => this.#receive(new ReplyError(error.message)),
      returnFatalError: () => fail('the reply is not RESP2'),
    });
    this.#socket = dial(address, tls)
      .on('data', (chunk) => parser.execute(chunk))
      .on('timeout', () => fail(`no reply in ${timeoutMs} ms`))
      .on('error', (error: NodeJS.ErrnoException) => fail(`connection failed (${error.code ?? error.message})`))
      .on('close', () => fail('connection closed'));
    if (!auth) return;
    // The check runs as the reply is read, so the commands behind it fail with its cause and not with -NOAUTH.
    const check = ([reply]: Reply[]) => {
      if (!(reply instanceof Error)) return;
      // Redis quotes the arguments of a command that it does not know.
      const cause = reply.message.startsWith('ERR unknown command') ? 'that server does not know AUTH' : reply.message;
      this.#fail(new AuthError(`${formatAddress(address)}: ${cause}`));
    };
    this.#send([['AUTH', ...(auth.user === undefined ? [] : [auth.user]), auth.password]], check, () => {});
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
    if (this.#failure) return Promise.reject(this.#failure);
    if (commands.length === 0) return Promise.resolve([]);
    return new Promise((resolve, reject) => this.#send(commands, resolve, reject));
  }

  close(): void {
    this.#fail(new Error('the client was closed'));
  }

  #send(
    commands: readonly (readonly Argument[])[],
    resolve: (replies: Reply[]) => void,
    reject: (error: Error) => void,
  ): void {
    let request = '';
    for (const args of commands) {
      request += `*${args.length}\r\n`;
      for (const arg of args) {
        const bytes = (Buffer.isBuffer(arg) ? arg : Buffer.from(`${arg}`)).toString('latin1');
        request += `$${bytes.length}\r\n${bytes}\r\n`;
      }
    }
    this.#socket.setTimeout(this.#timeoutMs).write(request, 'latin1');
    this.#waiting.push({ count: commands.length, replies: [], resolve, reject });
  }

  #receive(reply: Reply): void {
    const request = this.#waiting[0];
    if (!request) this.#fail(reply instanceof Error ? reply : new Error('the server sent a reply to no request'));
    else if (request.replies.push(reply) === request.count) this.#waiting.shift()!.resolve(request.replies);
    if (this.#waiting.length === 0) this.#socket.setTimeout(0);
  }

  #fail(error: Error): void {
    this.#failure ??= error;
    this.#socket.destroy();
    for (const request of this.#waiting.splice(0)) request.reject(this.#failure);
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
