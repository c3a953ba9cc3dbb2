import { setTimeout as sleep } from 'node:timers/promises';
import { type Address, formatAddress, parseAddress } from '../../../shardgroups/address.js';
import { type Argument, AuthError, Client, type ClientOptions, type Reply, ReplyError } from '../../local/client.js';
import { shortId } from '../group-state.js';
import type { Group } from '../topology.js';

/** How long a group may be without a leader that answers. */
const LEADER_PATIENCE_MS = 30_000;
const RETRY_INTERVAL_MS = 100;
const PASSING_ERROR = /^(MOVED|CLUSTERDOWN|TRYAGAIN|LOADING|TIMEOUT|NOCLUSTER) /;

/** A request has failed for good. */
export class GroupError extends Error {}

/** Whether the same request may work later, or on another node of the group. */
export function isPassing(error: unknown): boolean {
  if (error instanceof ReplyError) return PASSING_ERROR.test(error.message);
  if (error instanceof AuthError) return error.isPassing;
  if (error instanceof GroupError) return false;
  const isOfConnection = error instanceof Error && /: (connection (failed|closed)|no reply in)/.test(error.message);
  return isOfConnection && !/CERT|SSL|TLS|VERIFY/.test(error.message);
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
  async call(...args: Argument[]): Promise<Reply> {
    for (let deadlineMs = Number.POSITIVE_INFINITY; ; await sleep(RETRY_INTERVAL_MS)) {
      try {
        return await this.callHere(...args);
      } catch (error) {
        const { message } = error as Error;
        deadlineMs = Math.min(deadlineMs, performance.now() + LEADER_PATIENCE_MS);
        if (!isPassing(error) || performance.now() > deadlineMs) {
          const cause = error instanceof ReplyError ? `${formatAddress(this.#address)} answers ${message}` : message;
          throw new GroupError(`${nameOf(this.group)}: ${cause}`);
        }
        if (!message.startsWith('TRYAGAIN ')) this.#moveOn(parseAddress(/^MOVED \d+ (.*)/.exec(message)?.[1] ?? ''));
      }
    }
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
