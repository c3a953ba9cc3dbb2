import type { LeaseRelease, LeaseTerms } from './messages.js';
import type { RaftState } from './state.js';

/** How long after its last grant a node notes on disk that a restart need not wait. */
const FORGET_ELECTION_TIMEOUTS = 10;
/** No leader has this term, so a grant in it binds the node against all. */
const UNKNOWN_TERM = -1;

/**
 * A node's side of a leader's `Lease`. Until the grant ends or is released, the node helps no leader of another term to
 * commit: it acknowledges nothing new to one, and commits nothing if it is one. A new leader serves only once it has
 * committed, and every majority has a node that granted the lease, or the old leader, which gave it up to get there.
 *
 * Elections take no notice of a grant. So nothing that hurries or forces one can break a lease, and the wait for its end
 * runs beside the election. A grant outlasts roles, terms and restarts: its length is on disk before it is given, and a
 * node that starts takes itself to have just given one.
 */
export class LeaseGrant {
  /** False while the node could still restart as a version that knows no grants. */
  isAllowed = false;
  private term = UNKNOWN_TERM;
  private askedAtMs = 0;
  private endMs: number;
  private wantedAtMs = 0;

  constructor(private readonly state: RaftState) {
    this.endMs = state.grantMs;
  }

  /** For how much longer the node must not help the present term's leader to commit. */
  get barsForMs(): number {
    return this.term === this.state.term ? 0 : Math.max(0, this.endMs - this.state.elapsedMs);
  }

  /** For a request of the present term's leader. Returns what is granted, which may be less or nothing. */
  give({ askedAtMs, durationMs: wantedMs }: LeaseTerms): LeaseTerms | undefined {
    const { state } = this;
    if (!this.isAllowed) return undefined;
    const durationMs = Math.min(wantedMs, state.settings.electionTimeoutMs);
    const endMs = state.elapsedMs + durationMs;
    this.wantedAtMs = state.elapsedMs;
    // What is on disk must cover the grant that is running, too.
    if (endMs >= this.endMs) state.saveGrantMs(durationMs);
    if (this.barsForMs > 0 || state.savedGrantMs < durationMs) return undefined;
    this.askedAtMs = this.term === state.term ? Math.max(this.askedAtMs, askedAtMs) : askedAtMs;
    this.term = state.term;
    this.endMs = Math.max(this.endMs, endMs);
    return { askedAtMs, durationMs };
  }

  /** A release that was overtaken by a later request frees nothing. */
  onRelease({ term, throughMs }: LeaseRelease): void {
    if (term === this.term && throughMs >= this.askedAtMs) this.endMs = 0;
  }

  tick(): void {
    const { state } = this;
    const unusedMs = state.elapsedMs - Math.max(this.endMs, this.wantedAtMs);
    if (unusedMs > FORGET_ELECTION_TIMEOUTS * state.settings.electionTimeoutMs) state.saveGrantMs(0);
  }
}
