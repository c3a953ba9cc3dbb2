import { parseAddress } from '../../shardgroups/address.js';
import { loginBytes, withoutEcho } from '../net/credentials.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Link, LinkHandler } from '../net/network.js';

/** A node that is this far behind loses the messages, as a slow subscriber would. */
const MAX_UNSENT_BYTES = 64 * 1024 * 1024;
const MAX_LOGGED_ERROR_BYTES = 200;

/** A one-way connection for messages to another node, which answers only to refuse. */
export class Feed implements LinkHandler {
  isClosed = false;
  usedAtMs = 0;
  /** The `end` of the backlog when it was last sent parcels. */
  backlogEnd = 0;
  readonly openedAtMs: number;
  /** How long it stayed open. */
  lifeMs = Number.POSITIVE_INFINITY;
  private readonly link: Link;

  constructor(
    address: string,
    /** The one before it ended at once, so its node is probably down. */
    readonly isOnTrial: boolean,
    private readonly env: NodeEnvironment,
    private readonly onRefusal: (error: string) => void,
  ) {
    this.openedAtMs = env.clock.monotonicMs();
    this.link = env.network.connect(parseAddress(address)!);
    this.link.listen(this);
    this.link.write(loginBytes(env.settings));
  }

  write(requests: readonly Buffer[]): void {
    if (this.link.unsentBytes > MAX_UNSENT_BYTES) this.onClose();
    if (!this.isClosed) this.link.write(requests);
  }

  /** Closes it once what was written has been sent. */
  end(): void {
    if (!this.isClosed) this.link.end();
  }

  onData(chunk: Buffer): void {
    this.onRefusal(withoutEcho(chunk.toString('latin1', 1, MAX_LOGGED_ERROR_BYTES).split('\r')[0]!));
    this.onClose();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    if (!this.isClosed) this.lifeMs = this.env.clock.monotonicMs() - this.openedAtMs;
    this.isClosed = true;
    this.link.destroy();
  }
}
