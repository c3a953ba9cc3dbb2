import type { Leader } from '../core/leader.js';
import type { NodeId } from '../core/membership.js';
import type { Raft } from '../core/raft.js';
import type { Fetch } from '../core/ready.js';
import type { Environment } from './environment.js';
import type { LogReads } from './log-reads.js';
import { ReadAhead } from './read-ahead.js';

/** Reads from disk, and ahead, the entries that a leader's followers need to catch up. */
export class FollowerReads {
  private readonly readers = new Map<NodeId, { readonly leader: Leader; readonly ahead: ReadAhead }>();
  private isStopped = false;

  constructor(
    private readonly core: Raft,
    private readonly reads: LogReads,
    private readonly env: Environment,
  ) {}

  async fetch(leader: Leader, { peer, from, through }: Fetch): Promise<void> {
    const { core } = this;
    const { log } = core;
    let reader = this.readers.get(peer);
    if (reader?.leader !== leader) {
      // A leader never cuts its own log.
      reader = { leader, ahead: new ReadAhead(log, this.reads, this.env.settings, () => log.lastIndex) };
    }
    // While it is in use it is in no one else's reach, not even of a fetch for a follower that was added anew.
    this.readers.delete(peer);
    const entries = await reader.ahead.read(from, through).catch((error: unknown) => {
      // Entries that were compacted or cut meanwhile may be gone by right.
      if (core.leader === leader && from > log.baseIndex && !this.isStopped) throw error;
      return [];
    });
    if (core.leader === leader) {
      this.readers.set(peer, reader);
      leader.onFetched(peer, entries);
    }
    this.env.turns.wake();
  }

  /** Frees what was read for followers that are silent, gone or past it. */
  prune(): void {
    if (this.readers.size === 0) return;
    const { leader, log, nowMs } = this.core;
    for (const [peer, reader] of this.readers) {
      const progress = reader.leader === leader ? leader.progressOf(peer) : undefined;
      const isHeard = progress && nowMs - progress.heardAtMs < this.env.settings.electionTimeoutMs;
      if (!isHeard || progress.matchIndex >= log.firstCachedIndex - 1) this.readers.delete(peer);
    }
  }

  stop(): void {
    this.isStopped = true;
    this.readers.clear();
  }
}
