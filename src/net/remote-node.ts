import RedisParser from 'redis-parser';
import type { Timer } from '../../raft/runtime/clock.js';
import { parseAddress } from '../../shardgroups/address.js';
import { encodeRequest } from '../protocol/encode-request.js';
import { loginBytes, newestWireVersionIn, type Request, type Secret, withoutEcho } from './credentials.js';
import type { NodeEnvironment } from './environment.js';
import type { Link, LinkHandler } from './network.js';

const MAX_REPLY_BYTES = 64 * 1024 * 1024;
const MAX_ERROR_LENGTH = 1024;

export type RemoteOutcome =
  /** Strings arrive as buffers. */
  | { readonly kind: 'reply'; readonly value: unknown }
  | { readonly kind: 'error'; readonly message: string }
  /** The request may or may not have been carried out. */
  | { readonly kind: 'lost'; readonly message: string };

/** A client connection to another server, with one request under way at a time. */
export class RemoteNode implements LinkHandler {
  isClosed = false;
  private readonly link: Link;
  private readonly parser: RedisParser;
  private pending: { resolve(outcome: RemoteOutcome): void; timer: Timer } | undefined;
  private replyBytes = 0;

  constructor(
    readonly address: string,
    private readonly env: Pick<NodeEnvironment, 'network' | 'clock'> & { readonly settings: Secret },
    private readonly onLost?: () => void,
  ) {
    const parsed = parseAddress(address);
    if (!parsed) throw new Error(`'${address}' is not an address`);
    this.parser = new RedisParser({
      returnBuffers: true,
      returnReply: (value: unknown) => this.settle({ kind: 'reply', value }),
      returnError: ({ message }) => {
        this.settle({ kind: 'error', message: withoutEcho(message).slice(0, MAX_ERROR_LENGTH) });
        // The other side is about to close, and the request in an older version must not be lost in that.
        if (newestWireVersionIn(message) !== undefined) this.close();
      },
      returnFatalError: () => this.close('does not speak the Redis protocol'),
    });
    this.link = env.network.connect(parsed);
    this.link.listen(this);
    this.link.write(loginBytes(env.settings));
  }

  call(request: Request, timeoutMs: number): Promise<RemoteOutcome> {
    return new Promise((resolve) => {
      const timer = this.env.clock.after(timeoutMs, () => this.close(`did not answer within ${timeoutMs} ms`));
      this.pending = { resolve, timer };
      this.replyBytes = 0;
      if (this.isClosed) this.close();
      else this.link.write([encodeRequest(request)]);
    });
  }

  close(why = 'cannot be reached'): void {
    this.isClosed = true;
    this.link.destroy();
    this.settle({ kind: 'lost', message: `${this.address} ${why}` });
  }

  onData(chunk: Buffer): void {
    this.replyBytes += chunk.length;
    if (this.replyBytes > MAX_REPLY_BYTES) this.close('sent too long a reply');
    try {
      if (!this.isClosed) this.parser.execute(chunk);
    } catch {
      // The parser trusts the lengths and the nesting that it is given.
      this.close('sent a malformed reply');
    }
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    if (this.isClosed) return;
    this.close();
    this.onLost?.();
  }

  private settle(outcome: RemoteOutcome): void {
    this.pending?.timer.cancel();
    this.pending?.resolve(outcome);
    this.pending = undefined;
  }
}
