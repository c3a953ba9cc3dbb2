import { hasCode } from '../protocol/error-codes.js';
import type { Census, Tally } from './census.js';
import type { CensusLink } from './census-link.js';
import type { ClusterNode } from './cluster-nodes.js';

export const BEATS_PER_ELECTION_TIMEOUT = 2;
// Silence is measured in this node's own beats, of which a turn has one at most. So its own stall is not held against others.
/** After this many, a node's subscribers are not counted, and nothing waits for it. */
const SILENT_BEATS = 2 * BEATS_PER_ELECTION_TIMEOUT;
/** After this many, its link is closed and its subscribers are forgotten. */
const GONE_BEATS = 10 * BEATS_PER_ELECTION_TIMEOUT;

/** Another node as the census knows it, through the links that come and go. */
export class CensusPeer {
  link: CensusLink | undefined;
  /** That of the last link on which it listed its subscribers. It outlives the link, so that a break loses no notification. */
  tally: Tally | undefined;
  /** Differs with each start of its process. Empty until it has said. */
  runId = '';
  hasStandalonePort = false;
  /** The last link was closed or refused, or could not be made. */
  isDown = false;
  dialAtMs = 0;
  private quietBeats = 0;

  constructor(
    public node: ClusterNode,
    private readonly census: Census,
  ) {}

  /** Whether it has answered the round, or is not worth waiting for. */
  isDoneWith(round: number): boolean {
    return this.isDown || this.quietBeats >= SILENT_BEATS || (this.link?.answeredRound ?? 0) >= round;
  }

  onHeard(): void {
    this.quietBeats = 0;
    this.isDown = false;
    if (this.link?.isListed) this.link.tally.isCounted = true;
  }

  onBeat(): void {
    if (++this.quietBeats >= SILENT_BEATS && this.tally) this.tally.isCounted = false;
    if (this.quietBeats === GONE_BEATS) this.forget();
  }

  onListed(link: CensusLink): void {
    if (this.tally && this.tally !== link.tally) this.census.forget(this.tally);
    this.tally = link.tally;
    link.isListed = link.tally.isCounted = true;
  }

  dropLink(): void {
    const { link } = this;
    if (!link) return;
    this.link = undefined;
    link.onClose();
    link.tally.isCounted = false;
    if (link.tally !== this.tally) this.census.forget(link.tally);
    // A node that says this is dialling too.
    this.isDown = link.refusal === undefined || !hasCode(link.refusal, 'TRYAGAIN');
  }

  forget(): void {
    this.dropLink();
    if (this.tally) this.census.forget(this.tally);
    this.tally = undefined;
    this.hasStandalonePort = false;
  }
}
