import type { ReadIndex } from '../../raft/runtime/read-index.js';
import type { Inbox } from './inbox.js';

/** What one connection has seen of a follower's own copy of the data, so that its reads never go back in time. */
export class FollowerView {
  /** That copy could not answer the current request, which is therefore to be forwarded. */
  needsLeader = false;
  private clockMs = 0;
  /** The round of read confirmation that was asked for once this much input had arrived. */
  private asked: { readonly round: number; readonly throughBytes: number; readonly of: ReadIndex } | undefined;

  /** The time by which its next read finds keys overdue. It never falls, so a key that was overdue stays so. */
  clockAt(wallMs: number): number {
    this.clockMs = Math.max(this.clockMs, wallMs);
    return this.clockMs;
  }

  /** Whether the copy holds all that was acknowledged before the current request came. A pipeline shares one round. */
  isFresh(readIndex: ReadIndex, { receivedBytes, decodedBytes }: Inbox): boolean {
    const { asked } = this;
    if (asked?.of === readIndex && decodedBytes <= asked.throughBytes) return readIndex.freshRound >= asked.round;
    this.asked = { round: readIndex.request(), throughBytes: receivedBytes, of: readIndex };
    return false;
  }

  /** For a command that another node answers. The reads behind it must see what it saw and did, and so ask anew. */
  forgetRound(): void {
    this.asked = undefined;
  }
}
