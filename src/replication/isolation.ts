// Says in the log why a node finds no leader. Without it, a group whose nodes have lost each other is silent.
import { findMember, NO_NODE } from '../../raft/core/membership.js';
import type { Raft } from '../../raft/core/raft.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { Peers } from './peers/peers.js';

const FIRST_NOTICE_ELECTION_TIMEOUTS = 3;
const NEXT_NOTICE_ELECTION_TIMEOUTS = 60;

export class IsolationNotice {
  /** Undefined while the node knows a leader. */
  leaderlessSinceMs: number | undefined;
  private dueMs: number | undefined;

  constructor(
    private readonly core: Raft,
    private readonly peers: Peers,
    private readonly env: NodeEnvironment,
  ) {}

  /** Called in every turn. */
  review(): void {
    if (this.core.leaderId !== NO_NODE) {
      this.dueMs = this.leaderlessSinceMs = undefined;
      return;
    }
    const { clock, settings, logger } = this.env;
    const nowMs = clock.monotonicMs();
    this.leaderlessSinceMs ??= nowMs;
    this.dueMs ??= nowMs + FIRST_NOTICE_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    const notice = nowMs >= this.dueMs && this.describe();
    if (!notice) return;
    this.dueMs = nowMs + NEXT_NOTICE_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    logger.warn(notice);
  }

  private describe(): string | undefined {
    const { core, peers } = this;
    const { membership } = core.log;
    const missing = membership.members.filter(({ id }) => id !== core.id && !peers.isConnected(id));
    if (missing.length === 0) return undefined;
    const names = missing.map(({ id, address }) => `node ${id} at ${address}`).join(', ');
    const listed = findMember(membership, core.id)?.address ?? this.env.address;
    const moved = listed === this.env.address ? '' : `, and they look for this node at ${listed}`;
    return `no leader: cannot reach ${names}${moved}. Start them, or if they have new addresses, send this node CLUSTER MEET <host> <port> for each`;
  }
}
