// For `MONITOR` on the standalone port, whose clients' commands run on any node of the group. While this node has such a
// monitor, it is itself a monitor of each other member, and passes their lines on.
import { parseAddress } from '../../../shardgroups/address.js';
import { peerRequest } from '../../net/credentials.js';
import type { NodeEnvironment } from '../../net/environment.js';
import type { Link, LinkHandler } from '../../net/network.js';
import { encodeRequest } from '../../protocol/encode-request.js';
import { hasCode, isUnknownCommand } from '../../protocol/error-codes.js';
import type { Replica } from '../../replication/replica.js';

/** Twice the longest that a node makes. */
const MAX_LINE_BYTES = 8 * 1024 * 1024;
const MAX_ERROR_LENGTH = 256;

export type RelayEnvironment = Pick<NodeEnvironment, 'clock' | 'network' | 'settings' | 'turns'>;

/** One member's lines. */
class Feed implements LinkHandler {
  isFlowing = false;
  closedAtMs: number | undefined;
  refusal: string | undefined;
  private readonly link: Link;
  private partialLine = '';

  constructor(
    private readonly address: string,
    private readonly env: RelayEnvironment,
    private readonly onLines: (lines: string) => void,
  ) {
    this.link = env.network.connect(parseAddress(address)!);
    this.link.listen(this);
    this.link.write([encodeRequest(peerRequest('RAFT.LOGIN', env.settings, [])), encodeRequest(['MONITOR'])]);
  }

  onData(chunk: Buffer): void {
    if (this.closedAtMs !== undefined) return;
    const text = chunk.toString('latin1');
    const end = text.lastIndexOf('\n') + 1;
    const lines = end > 0 ? this.partialLine + text.slice(0, end) : '';
    this.partialLine = end > 0 ? text.slice(end) : this.partialLine + text;
    if (this.partialLine.length > MAX_LINE_BYTES) this.onClose();
    else if (lines !== '') this.take(lines);
    this.env.turns.wake();
  }

  onEnd(): void {
    this.onClose();
  }

  onDrain(): void {}

  onClose(): void {
    this.closedAtMs ??= this.env.clock.monotonicMs();
    this.link.destroy();
    this.env.turns.wake();
  }

  private take(lines: string): void {
    if (this.isFlowing) {
      this.onLines(lines);
    } else if (lines.startsWith('+OK\r\n')) {
      this.isFlowing = true;
      this.onLines(lines.slice('+OK\r\n'.length));
    } else {
      const error = lines.slice(1, lines.indexOf('\r'));
      // That error quotes the arguments, and the cluster's password is one of them.
      const answer = isUnknownCommand(error) ? 'ERR unknown command' : error.slice(0, MAX_ERROR_LENGTH);
      // A node that has just started does not know its users yet.
      if (!hasCode(answer, 'LOADING')) this.refusal = `the node at ${this.address} refuses it: ${answer}`;
      this.onClose();
    }
  }
}

export class MonitorRelay {
  private readonly feeds = new Map<string, Feed>();

  constructor(
    private readonly replica: Replica,
    private readonly env: RelayEnvironment,
    private readonly onLines: (lines: string) => void,
  ) {}

  /** Whether each member has answered, or cannot be reached. */
  get isSettled(): boolean {
    return [...this.feeds.values()].every(({ isFlowing, closedAtMs }) => isFlowing || closedAtMs !== undefined);
  }

  /** Why its lines would not be all that the cluster runs. The users of another group have not let this monitor in. */
  get obstacle(): string | undefined {
    if (!this.replica.isActive) return 'this node has left its shardgroup';
    if (this.replica.state.topology.linked.size > 0) return 'the cluster has several shardgroups';
    return [...this.feeds.values()].find(({ refusal }) => refusal !== undefined)?.refusal;
  }

  /** Follows the group's members, and dials again those that were lost. */
  review(): void {
    const { feeds, env } = this;
    const { log, id } = this.replica.core;
    const wanted = log.membership.members.filter((member) => member.id !== id).map(({ address }) => address);
    for (const [address, feed] of feeds) {
      const isDue = env.clock.monotonicMs() - (feed.closedAtMs ?? Infinity) >= env.settings.reconnectIntervalMs;
      if (wanted.includes(address) && (!isDue || feed.refusal !== undefined)) continue;
      feed.onClose();
      feeds.delete(address);
    }
    for (const address of wanted) if (!feeds.has(address)) feeds.set(address, new Feed(address, env, this.onLines));
  }

  close(): void {
    for (const feed of this.feeds.values()) feed.onClose();
  }
}
