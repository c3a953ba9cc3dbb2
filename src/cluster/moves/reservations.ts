/*
 * Keeps two groups from taking one unassigned slot. A leader first *reserves* the slots, in its memory, then polls
 * every linked group, and takes them only if no answer claims or reserves them. Of two leaders that do so at once, the
 * one that asks later sees the other's reservation or claim. A reservation holds for one leader only: a claim that it
 * logs is either known to its successor, or never commits.
 */
import type { Leader } from '../../../raft/core/leader.js';
import type { RaftNode } from '../../../raft/runtime/raft-node.js';
import { describeGroup } from '../../../shardgroups/group-record.js';
import { joinRanges, rangeAt, type SlotRange, withinRanges, withoutRanges } from '../../../shardgroups/slots.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { RetryableError, retry } from '../../net/retry.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import { ClusterPoll } from '../gossip/cluster-poll.js';
import type { Gossip } from '../gossip/gossip.js';

/** How long a leader keeps trying to reserve slots, and how long it then has to take them. */
const RESERVATION_ELECTION_TIMEOUTS = 3;

export interface Reservation {
  /** The epoch at which the slot may be taken now. Throws CommandError if it may not. */
  epochFor(slot: number): number;
  release(): void;
}

interface Held {
  readonly ranges: readonly SlotRange[];
  readonly leader: Leader | undefined;
  untilMs: number;
}

function refused(error: string): Reservation {
  return {
    epochFor() {
      throw new CommandError(error);
    },
    release() {},
  };
}

/** For a slot that lost its owner after the command had looked. */
export const NO_RESERVATION = refused('TRYAGAIN The owner of a slot changed meanwhile');

export class Reservations {
  private readonly held = new Set<Held>();

  constructor(
    private readonly raft: RaftNode,
    private readonly state: ReplicatedState,
    private readonly gossip: Gossip,
    private readonly env: NodeEnvironment,
  ) {}

  /** What this leader's gossip messages must show. */
  get ranges(): SlotRange[] {
    for (const held of this.held) if (!this.holds(held)) this.held.delete(held);
    return joinRanges([...this.held].flatMap(({ ranges }) => ranges));
  }

  /** For the working leader. A failure shows only in `epochFor`, so that a slot that is busy is refused as that. */
  async reserve(wanted: readonly SlotRange[]): Promise<Reservation> {
    const { settings, clock, random } = this.env;
    const ranges = withoutRanges(joinRanges(wanted), this.state.topology.ownClaims);
    if (ranges.length === 0) return NO_RESERVATION;
    const timeoutMs = RESERVATION_ELECTION_TIMEOUTS * settings.electionTimeoutMs;
    // Two leaders that saw each other must not try again in step.
    const pauseMs = (): number => random() * 2 * settings.reconnectIntervalMs;
    const giveUp = (obstacle: string): Reservation => refused(`TRYAGAIN ${obstacle}`);
    let held: Held;
    return retry(clock, { timeoutMs, pauseMs, giveUp, isWanted: () => this.holds(held) }, async () => {
      held = { ranges, leader: this.raft.workingLeader, untilMs: Number.POSITIVE_INFINITY };
      this.held.add(held);
      const poll = new ClusterPoll(this.state, this.gossip);
      const obstacle = await this.obstacleTo(held, poll);
      if (!obstacle) return this.granted(held, poll);
      this.held.delete(held);
      throw new RetryableError(obstacle);
    });
  }

  private async obstacleTo({ ranges }: Held, poll: ClusterPoll): Promise<string | undefined> {
    if (!(await poll.round())) {
      return `A slot can be taken only once every linked shardgroup has said that it is free, and ${poll.failure}. If it is gone for good, write it off`;
    }
    const rival = poll.answers.find(({ reserved }) => withinRanges(reserved, ranges).length > 0);
    if (rival) this.env.noteRarePath('two groups reserved one slot');
    return rival && `The slots are being added to ${describeGroup(rival.records[0]!)}`;
  }

  private granted(held: Held, poll: ClusterPoll): Reservation {
    const { state, env } = this;
    const { answers } = poll;
    held.untilMs = env.clock.monotonicMs() + RESERVATION_ELECTION_TIMEOUTS * env.settings.electionTimeoutMs;
    // A group that is being recovered shows its claims in its answers only.
    const claimed = joinRanges(answers.flatMap(({ records }) => records[0]!.claims));
    const floor = answers.reduce((highest, { epochFloor }) => Math.max(highest, epochFloor), 0);
    return {
      epochFor: (slot) => {
        if (rangeAt(claimed, slot)) throw new CommandError(`ERR Slot ${slot} is already busy`);
        if (!this.holds(held) || !rangeAt(held.ranges, slot)) return NO_RESERVATION.epochFor(slot);
        return Math.max(floor, state.topology.epochFloor);
      },
      release: () => void this.held.delete(held),
    };
  }

  private holds({ leader, untilMs }: Held): boolean {
    return leader !== undefined && leader === this.raft.core.leader && this.env.clock.monotonicMs() < untilMs;
  }
}
