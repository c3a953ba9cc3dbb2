import { findMember, isServing, NO_NODE } from '../../raft/core/membership.js';
import type { Readings } from '../handlers/server/readings.js';

/** Below the second that an orchestrator's health check waits by default. */
const READINESS_TIMEOUT_MS = 750;
/** To notice that a leader is gone, and to elect the next. */
const GRACE_ELECTION_TIMEOUTS = 3;

/** What is plainly in the way, from this node's own state. */
export function obstacle({ lifecycle: { group, replica, phase }, isStopping }: Readings): string | undefined {
  if (isStopping()) return 'the node is stopping';
  if (!replica) return phase === 'joining' ? 'the node is joining a shardgroup' : 'the node belongs to no shardgroup';
  const { core, raft } = replica;
  if (raft.applier.isRestoring || raft.isReceivingSnapshot) return 'the node is loading a snapshot';
  if (core.leaderId === NO_NODE) return 'the node knows no leader';
  const self = findMember(core.log.membership, core.id);
  if (!replica.knowsTopology || !self || !isServing(self)) return 'the node is catching up';
  return group?.outOfService;
}

/**
 * Undefined once the node has shown that it holds every write that was acknowledged before this call, which takes a
 * word from a majority. The next node of its group can then be stopped.
 */
export async function whyNotReady(node: Readings): Promise<string | undefined> {
  const { replica } = node.lifecycle;
  const before = obstacle(node);
  if (before !== undefined || !replica) return before;
  const { core, raft } = replica;
  const { turns } = node.env;
  const { leader } = core;
  const round = leader ? leader.requestRead() : raft.readIndex.request();
  const isConfirmed = (): boolean => (leader ? leader.confirmedReadRound : raft.readIndex.freshRound) >= round;
  let turnsSeen = 0;
  const isLevel = await turns.waitFor(() => {
    // A sole voter confirms at the end of the turn, and no message would bring the next.
    if (turnsSeen++ === 0) turns.wake();
    return isConfirmed();
  }, READINESS_TIMEOUT_MS);
  if (isLevel) return obstacle(node);
  return obstacle(node) ?? (leader ? 'no majority answers this leader' : 'the node is not level with a leader');
}

/**
 * Whether a load balancer should send clients to the standalone port. An election only delays them, and would take every
 * node of the group out at once. So a node that was serving stays ready for as long as an election may take.
 */
export class StandaloneReadiness {
  private troubleSinceMs = Infinity;

  constructor(private readonly node: Readings) {}

  async whyNot(): Promise<string | undefined> {
    const { env, lifecycle, isStopping } = this.node;
    if (env.settings.standalonePort === 0) return 'the node has no standalone-port';
    const askedAtMs = env.clock.monotonicMs();
    const reason = await whyNotReady(this.node);
    const { group } = lifecycle;
    if (reason === undefined) this.troubleSinceMs = Infinity;
    if (reason === undefined || isStopping() || !group?.replica.knowsTopology || group.outOfService) return reason;
    this.troubleSinceMs = Math.min(this.troubleSinceMs, group.replica.isolation.leaderlessSinceMs ?? askedAtMs);
    const graceMs = GRACE_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs;
    return askedAtMs - this.troubleSinceMs < graceMs ? undefined : reason;
  }
}
