import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress } from '../../shardgroups/address.js';
import { NO_AUTH } from '../acl/refusals.js';
import { DEFAULT_NAME } from '../acl/users.js';
import { type CommonFlags, connectionOf, PASSWORD_VARIABLE } from '../cli/cluster/subcommand.js';
import { type Argument, AuthError, Client, type ClientOptions, fieldsOf, type Reply } from '../local/client.js';
import { hasCode, isDenial, isRetryable } from '../protocol/error-codes.js';
import { Output } from './output.js';

export interface AdminFlags extends CommonFlags {
  /** In seconds. */
  readonly timeout: number;
  readonly dryRun?: boolean;
}

export type Fields = Readonly<Record<string, string | undefined>>;

/** How long a node may take over a question. A change may take the whole of `--timeout`. */
const QUESTION_TIMEOUT_MS = 5000;
const FIRST_PAUSE_MS = 10;
const MAX_PAUSE_MS = 250;

/** A failure that an election, a restart or a little time may mend. */
export class NotYet extends Error {}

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

function refusal(node: Address, [name, subcommand]: readonly Argument[], { message }: Error): Error {
  const hint = hasCode(message, 'NOAUTH') ? ` Give --password, or set ${PASSWORD_VARIABLE}.` : '';
  const text = `${formatAddress(node)} refused ${[name, subcommand].join(' ').trim()}: ${message}${hint}`;
  if (isDenial(message)) return new Denied(text);
  // An empty node stays empty, however long one waits for it.
  return isRetryable(message) && !hasCode(message, 'NOCLUSTER') ? new NotYet(text) : new Error(text);
}

function connectionFailure(error: Error, { tls }: ClientOptions): Error {
  const { message } = error;
  if (error instanceof AuthError) return error.isPassing ? new NotYet(message) : new Denied(message);
  if (/CERT|SIGNATURE/.test(message)) return new NotYet(`${message}; check --cacert, --cert and --key`);
  if (/WRONG_VERSION|PACKET_LENGTH/.test(message)) return new NotYet(`${message}; that port may not speak TLS`);
  const mayBeTls = /ECONNRESET|EPIPE|closed|not RESP2/.test(message);
  return new NotYet(mayBeTls ? `${message}; ${tls ? 'it may want another --cert' : 'it may want --tls'}` : message);
}

/** One run of a subcommand: how it reaches nodes, how long it waits for them, and where it prints. */
export class Admin {
  readonly output: Output;
  readonly #connection: ClientOptions;
  readonly #timeoutMs: number;
  #otherPasswords: readonly string[] = [];

  constructor(flags: AdminFlags) {
    this.output = new Output(flags);
    this.#connection = connectionOf(flags);
    this.#timeoutMs = 1000 * flags.timeout;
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
    return this.#send(node, commands, Math.min(QUESTION_TIMEOUT_MS, this.#timeoutMs));
  }

  /** `ask`, with strings as `Buffer`s. */
  askForBytes(node: Address, ...commands: (readonly Argument[])[]): Promise<Reply[]> {
    return this.#send(node, commands, Math.min(QUESTION_TIMEOUT_MS, this.#timeoutMs), true);
  }

  async info(node: Address): Promise<Fields> {
    return fieldsOf((await this.ask(node, ['INFO']))[0]);
  }

  /** `passing` matches further refusals that only mean "not yet" for this command. */
  async change(node: Address, command: readonly Argument[], passing?: RegExp): Promise<void> {
    await this.#send(node, [command], this.#timeoutMs).catch((error: Error) => {
      throw passing?.test(error.message) ? new NotYet(error.message) : error;
    });
  }

  /** A change for the node's own group. After `ASKING`, a node with `cluster-proxy` passes it to no other. */
  async changeOwnGroup(node: Address, command: readonly Argument[]): Promise<void> {
    await this.#send(node, [['ASKING'], command], this.#timeoutMs, false, 1);
  }

  /**
   * Repeats `attempt` while it throws `NotYet`, for `--timeout` since it last called `advanced`. A change may have
   * happened although its reply was lost, so an attempt must look before it acts.
   */
  async until<T>(attempt: (advanced: () => void) => Promise<T>): Promise<T> {
    let advancedAtMs = performance.now();
    const advanced = () => {
      advancedAtMs = performance.now();
    };
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      try {
        return await attempt(advanced);
      } catch (error) {
        if (!(error instanceof NotYet)) throw error;
        if (performance.now() - advancedAtMs > this.#timeoutMs) {
          throw new Error(`no progress in ${this.#timeoutMs / 1000} s: ${error.message}. It is safe to run this again`);
        }
      }
      await sleep(pauseMs);
    }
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
  if (replies instanceof Error) return replies instanceof AuthError && !replies.isPassing;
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
