// How a subcommand talks to nodes. Each request has a connection of its own, so none depends on a node staying up. Every
// failure is sorted here, once: `RetryableError` if waiting may help, `Denied` if it is about the caller, or else final.

import { Writable } from 'node:stream';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { NO_AUTH } from '../acl/refusals.js';
import {
  type Argument,
  AuthError,
  Client,
  type ClientOptions,
  ConnectionError,
  fieldsOf,
  type Reply,
} from '../net/client.js';
import { DEFAULT_NAME } from '../net/credentials.js';
import { doubling, RetryableError, retry } from '../net/retry.js';
import { systemClock } from '../net/system-clock.js';
import { hasCode, isDenial, isRetryable } from '../protocol/error-codes.js';
import { type CommonFlags, connectionOf, PASSWORD_VARIABLE } from './connection-flags.js';
import { Output } from './printing/output.js';

export interface AdminFlags extends CommonFlags {
  /** In seconds. */
  readonly timeout: number;
}

export type Fields = Readonly<Record<string, string | undefined>>;

/** How long a node may take over a question. A change may take the whole of `--timeout`. */
const QUESTION_TIMEOUT_MS = 5000;
const PAUSE_MS = doubling(10, 250);

/** A node's refusal of the credentials, or of a command to this user. The node itself is up. */
export class Denied extends Error {}

export const listOf = (reply: Reply | undefined): Reply[] => (Array.isArray(reply) ? reply : []);

/** For a reply of `askForBytes`. Each character is one byte. */
export const latin1Of = (reply: Reply | undefined): string => (Buffer.isBuffer(reply) ? reply.toString('latin1') : '');

/** A RESP2 map, which is a list of names and values in turn. */
export function mapOf(reply: Reply | undefined): Fields {
  const items = listOf(reply);
  return Object.fromEntries(items.flatMap((name, i) => (i % 2 === 0 ? [[`${name}`, `${items[i + 1]}`]] : [])));
}

/** A final one has the node's own words as its `cause`. */
function refusal(node: Address, [name, subcommand]: readonly Argument[], { message }: Error): Error {
  const hint = hasCode(message, 'NOAUTH') ? ` Give --password, or set ${PASSWORD_VARIABLE}.` : '';
  const text = `${formatAddress(node)} refused ${[name, subcommand].join(' ').trim()}: ${message}${hint}`;
  if (isDenial(message)) return new Denied(text);
  // An empty node stays empty, however long one waits for it.
  if (isRetryable(message) && !hasCode(message, 'NOCLUSTER')) return new RetryableError(text);
  return new Error(text, { cause: message });
}

function hintFor({ failure, code }: ConnectionError, { tls }: ClientOptions): string {
  if (/CERT|SIGNATURE/.test(code)) return '; check --cacert, --cert and --key';
  if (/WRONG_VERSION|PACKET_LENGTH/.test(code)) return '; that port may not speak TLS';
  const mayBeTls = failure === 'not RESP' || (failure === 'lost' && ['', 'ECONNRESET', 'EPIPE'].includes(code));
  return mayBeTls ? `; it may want ${tls ? 'another --cert' : '--tls'}` : '';
}

function connectionFailure(error: Error, options: ClientOptions): Error {
  if (error instanceof AuthError && !error.isRetryable) return new Denied(error.message);
  return new RetryableError(error.message + (error instanceof ConnectionError ? hintFor(error, options) : ''));
}

/** One run of a subcommand: how it reaches nodes, how long it waits for them, and where it prints. */
export class Admin {
  readonly #connection: ClientOptions;
  readonly #timeoutMs: number;
  #otherPasswords: readonly string[] = [];

  constructor(
    flags: AdminFlags,
    readonly output = new Output(flags),
    private readonly questionTimeoutMs = Math.min(QUESTION_TIMEOUT_MS, 1000 * flags.timeout),
  ) {
    this.#connection = connectionOf(flags);
    this.#timeoutMs = 1000 * flags.timeout;
  }

  /** For a program's own nodes, which take no password. It prints nothing. */
  static unattended(timeoutMs: number): Admin {
    const nowhere = new Writable({ write: (_text, _encoding, done) => done() });
    return new Admin({ timeout: timeoutMs / 1000 }, new Output({}, nowhere), timeoutMs);
  }

  get userName(): string {
    return this.#connection.auth?.user ?? DEFAULT_NAME;
  }

  /** Further passwords of the same user, for a node that does not take the first. */
  alsoTry(passwords: readonly string[]): void {
    this.#otherPasswords = passwords;
  }

  /** Sends commands that change nothing. Any error reply rejects. */
  ask(node: Address, ...commands: (readonly Argument[])[]): Promise<Reply[]> {
    return this.#send(node, commands, this.questionTimeoutMs);
  }

  /** `ask`, with strings as `Buffer`s. */
  askForBytes(node: Address, ...commands: (readonly Argument[])[]): Promise<Reply[]> {
    return this.#send(node, commands, this.questionTimeoutMs, true);
  }

  async info(node: Address): Promise<Fields> {
    return fieldsOf((await this.ask(node, ['INFO']))[0]);
  }

  /** `retryable` is one of `RETRYABLE_REFUSALS`. */
  async change(node: Address, command: readonly Argument[], retryable: readonly string[] = []): Promise<void> {
    await this.#send(node, [command], this.#timeoutMs).catch((error: Error) => {
      throw retryable.some((words) => `${error.cause}`.includes(words)) ? new RetryableError(error.message) : error;
    });
  }

  /** A change for the node's own group. After `ASKING`, a node with `cluster-proxy` passes it to no other. */
  async changeOwnGroup(node: Address, command: readonly Argument[]): Promise<void> {
    await this.#send(node, [['ASKING'], command], this.#timeoutMs, false, 1);
  }

  /**
   * Repeats `attempt` while it throws `RetryableError`, for `--timeout` since it last called `advanced`. A change may
   * have happened although its reply was lost, so an attempt must look before it acts.
   */
  until<T>(attempt: (advanced: () => void) => Promise<T>): Promise<T> {
    const timeoutMs = this.#timeoutMs;
    const giveUp = (cause: string): never => {
      throw new Error(`no progress in ${timeoutMs / 1000} s: ${cause}. It is safe to run this again`);
    };
    return retry(systemClock, { timeoutMs, pauseMs: PAUSE_MS, giveUp }, ({ advanced }) => attempt(advanced));
  }

  /** The first `optionalCount` commands may be refused. */
  async #send(
    node: Address,
    commands: readonly (readonly Argument[])[],
    timeoutMs: number,
    buffers = false,
    optionalCount = 0,
  ): Promise<Reply[]> {
    const exchange = (auth: ClientOptions['auth']): Promise<Reply[] | Error> => {
      const client = new Client(node, { ...this.#connection, auth, timeoutMs, buffers });
      return client
        .pipeline(commands)
        .catch((error: Error) => error)
        .finally(() => client.close());
    };
    let replies = await exchange(this.#connection.auth);
    for (const password of this.#otherPasswords)
      if (isTurnedAway(replies)) replies = await exchange({ user: this.userName, password });
    if (replies instanceof Error) throw connectionFailure(replies, this.#connection);
    for (const [i, reply] of replies.entries())
      if (reply instanceof Error && i >= optionalCount) throw refusal(node, commands[i]!, reply);
    return replies;
  }
}

function isTurnedAway(replies: Reply[] | Error): boolean {
  if (replies instanceof Error) return replies instanceof AuthError && !replies.isRetryable;
  return replies[0] instanceof Error && replies[0].message === NO_AUTH;
}

/** Like `Promise.all` over `items.map(work)`, with at most `limit` at a time. */
export async function mapAtMost<T, R>(limit: number, items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  const queue = items.entries();
  const worker = async () => {
    for (const [i, item] of queue) results[i] = await work(item);
  };
  await Promise.all(Array.from({ length: limit }, worker));
  return results;
}
