// How a node calls another server. It uses the one `Client` over its own network and clock, and logs in with the
// cluster's password. The other side is not trusted: its replies are bounded, and an error that might quote that password
// is replaced. A failure is an outcome and never an exception, in words that can go into a reply.

import { parseAddress } from '../../shardgroups/address.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { Client, ConnectionError } from './client.js';
import { loginBytes, newestWireVersionIn, type Request, type Secret, withoutEcho } from './credentials.js';
import type { NodeEnvironment } from './environment.js';

const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const MAX_ERROR_LENGTH = 1024;
const FAILURES = {
  lost: 'cannot be reached',
  'not RESP': 'does not speak the Redis protocol',
  malformed: 'sent a malformed reply',
  'too long': 'sent too long a reply',
};

type Caller = Pick<NodeEnvironment, 'network' | 'clock'> & { readonly settings: Secret };

export type RemoteOutcome =
  /** Strings arrive as buffers. */
  | { readonly kind: 'reply'; readonly value: unknown }
  | { readonly kind: 'error'; readonly message: string }
  /** The request may or may not have been carried out. */
  | { readonly kind: 'lost'; readonly message: string };

/** One connection, with one request under way at a time. */
export class RemoteNode {
  private readonly client: Client;

  constructor(
    readonly address: string,
    { network, clock, settings }: Caller,
    onLost?: () => void,
  ) {
    const parsed = parseAddress(address);
    if (!parsed) throw new Error(`'${address}' is not an address`);
    const greeting = loginBytes(settings);
    this.client = new Client(parsed, {
      network,
      clock,
      greeting,
      onLost,
      buffers: true,
      maxReplyBytes: MAX_REPLY_BYTES,
    });
  }

  get isClosed(): boolean {
    return this.client.closed;
  }

  /** `head` is a request that goes first, and that is answered only if it is refused. */
  async call(request: Request, timeoutMs: number, head?: Buffer): Promise<RemoteOutcome> {
    try {
      const bytes = encodeRequest(request);
      const [value] = await this.client.exchange(head ? Buffer.concat([head, bytes]) : bytes, 1, timeoutMs);
      if (!(value instanceof Error)) return { kind: 'reply', value };
      // The other side is about to close, and the request in an older version must not be lost in that.
      if (newestWireVersionIn(value.message) !== undefined) this.close();
      return { kind: 'error', message: withoutEcho(value.message).slice(0, MAX_ERROR_LENGTH) };
    } catch (error) {
      const failure = error instanceof ConnectionError ? error.failure : 'lost';
      const why = failure === 'silent' ? `did not answer within ${timeoutMs} ms` : FAILURES[failure];
      return { kind: 'lost', message: `${this.address} ${why}` };
    }
  }

  close(): void {
    this.client.close();
  }
}

/** One request on a connection of its own. */
export function callNode(address: string, env: Caller, request: Request, timeoutMs: number): Promise<RemoteOutcome> {
  const remote = new RemoteNode(address, env);
  return remote.call(request, timeoutMs).finally(() => remote.close());
}
