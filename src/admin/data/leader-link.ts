import { type Address, formatAddress, parseAddress } from '../../../shardgroups/address.js';
import {
  type Argument,
  AuthError,
  Client,
  type ClientOptions,
  ConnectionError,
  type Reply,
  ReplyError,
} from '../../net/client.js';
import { RetryableError, retry } from '../../net/retry.js';
import { systemClock } from '../../net/system-clock.js';
import { hasCode, isRetryable, redirectionIn } from '../../protocol/error-codes.js';
import { shortId } from '../group-state.js';
import type { Group } from '../topology.js';

/** How long a group may be without a leader that answers. */
const LEADER_TIMEOUT_MS = 30_000;
const RETRY_INTERVAL_MS = 100;

/** A request has failed for good. */
export class GroupError extends Error {}

/** Whether the same request may work later, or on another node of the group. */
export function isWorthRetrying(error: unknown): boolean {
  if (error instanceof ReplyError) return isRetryable(error.message);
  if (error instanceof AuthError) return error.isRetryable;
  if (!(error instanceof ConnectionError)) return false;
  return error.failure === 'silent' || (error.failure === 'lost' && !/CERT|SSL|TLS|VERIFY/.test(error.code));
}

export const nameOf = (group: Group): string => `shardgroup ${shortId(group)}`;

/** One connection to a group, which follows its leader. Strings come back as `Buffer`s. */
export class LeaderLink {
  #address: Address;
  #client: Client | undefined;
  #nextNode = 1;
  #isClosed = false;

  constructor(
    readonly group: Group,
    private readonly connection: ClientOptions,
  ) {
    this.#address = group.nodes[0]!;
  }

  /** On the current connection, for a request that belongs to it. */
  callHere(...args: Argument[]): Promise<Reply> {
    if (this.#isClosed) return Promise.reject(new Error('the client was closed'));
    this.#client ??= new Client(this.#address, { ...this.connection, buffers: true });
    return this.#client.call(...args);
  }

  /** For a request that is safe to repeat. */
  call(...args: Argument[]): Promise<Reply> {
    const giveUp = (cause: string): never => {
      throw new GroupError(`${nameOf(this.group)}: ${cause}`);
    };
    const policy = { timeoutMs: LEADER_TIMEOUT_MS, pauseMs: RETRY_INTERVAL_MS, giveUp };
    return retry(systemClock, policy, ({ number, advanced }) =>
      this.callHere(...args).catch((error: Error) => {
        const { message } = error;
        const cause = error instanceof ReplyError ? `${formatAddress(this.#address)} answers ${message}` : message;
        if (!isWorthRetrying(error)) giveUp(cause);
        // A first attempt may itself have waited long for a node that had hung.
        if (number === 1) advanced();
        if (!hasCode(message, 'TRYAGAIN')) this.#moveOn(parseAddress(redirectionIn(message)?.address ?? ''));
        throw new RetryableError(cause);
      }),
    );
  }

  close(): void {
    this.#isClosed = true;
    this.#client?.close();
  }

  #moveOn(leader: Address | undefined): void {
    const { nodes } = this.group;
    this.#client?.close();
    this.#client = undefined;
    this.#address = leader ?? nodes[this.#nextNode++ % nodes.length]!;
  }
}
