/*
 * When to name another node, and which. Any working standalone port is a master, whoever leads, and a switch makes
 * clients drop their connections, which puts their writes in doubt. So a node stays named for as long as it works.
 * It yields to a leader only while it has no client to disturb.
 */
import type { Report } from './report.js';

/** How long a reason for a switch must last, unless the nominee is plainly gone and a leader stands ready. */
const SETTLE_ELECTION_TIMEOUTS = 2;

export interface Situation {
  readonly ownId: string;
  /** The nodes that work and have just answered, this one included. */
  readonly working: readonly Report[];
  /** The nominee's own word, if it answers. */
  readonly nominee: Report | undefined;
  /** Whether any Sentinel in reach sees the nominee work. */
  readonly isMasterUp: boolean;
}

export interface Succession {
  readonly successor: Report;
  /** The switch is made once it has been called for that long without a break. */
  readonly afterElectionTimeouts: number;
}

export function planSuccession({ ownId, working, nominee, isMasterUp }: Situation): Succession | undefined {
  const [successor] = working
    .filter(({ standalonePort }) => standalonePort !== 0)
    .sort((a, b) => b.ledSlots - a.ledSlots || (a.nodeId < b.nodeId ? -1 : 1));
  if (!successor) return undefined;
  const isLeader = successor.ledSlots > 0;
  if (isMasterUp && !(nominee?.isIdle && isLeader)) return undefined;

  // A nominee that is only adrift comes back with its group, and a follower is named only if no election brings a leader.
  const isGone = !nominee || nominee.health === 'stopping' || nominee.standalonePort === 0;
  // Two Sentinels that chose at once might choose differently, so all leave it to the first for a while.
  const isFirst = !working.some(({ nodeId, sentinelPort }) => sentinelPort !== 0 && nodeId < ownId);
  const waits = Number(!(isGone && isLeader)) + Number(!isFirst);
  return { successor, afterElectionTimeouts: waits * SETTLE_ELECTION_TIMEOUTS };
}
