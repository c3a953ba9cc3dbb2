import type { GossipMessage } from '../../../shardgroups/gossip-message.js';
import { describeGroup } from '../../../shardgroups/group-record.js';
import { CommandError } from '../../protocol/errors.js';
import type { ReplicatedState } from '../../state/replicated-state.js';
import type { Gossip } from './gossip.js';

const GROUPS_AT_ONCE = 32;

/**
 * One full exchange of topologies with every linked group, those that the answers name included. Gossip brings the same
 * news in the end. This is for a leader that must not act before it has it.
 */
export class ClusterPoll {
  private readonly answersById = new Map<string, GossipMessage>();
  /** Why the last round was not complete: a group, and the cause. */
  failure = '';

  constructor(
    private readonly state: ReplicatedState,
    private readonly gossip: Gossip,
  ) {}

  /** Of the groups that are still linked. */
  get answers(): GossipMessage[] {
    return [...this.answersById].flatMap(([id, answer]) => (this.state.topology.linked.has(id) ? answer : []));
  }

  get unheardIds(): string[] {
    return [...this.state.topology.linked.keys()].filter((id) => !this.answersById.has(id));
  }

  /** Asks each group that has yet to answer, once. Resolves to whether all have answered. */
  async round(): Promise<boolean> {
    const causes = new Map<string, string>();
    for (;;) {
      const ids = this.unheardIds.filter((id) => !causes.has(id)).slice(0, GROUPS_AT_ONCE);
      if (ids.length === 0) break;
      await Promise.all(ids.map((id) => this.ask(id, causes)));
    }
    const silent = this.unheardIds.map((id) => this.state.topology.linked.get(id)!);
    const others = silent.length > 1 ? `, like ${silent.length - 1} more,` : '';
    this.failure = silent[0] ? `${describeGroup(silent[0])}${others} does not answer: ${causes.get(silent[0].id)}` : '';
    return silent.length === 0;
  }

  private async ask(id: string, causes: Map<string, string>): Promise<void> {
    try {
      this.answersById.set(id, await this.gossip.refresh(id));
    } catch (error) {
      if (!(error instanceof CommandError)) throw error;
      causes.set(id, error.message.replace(/^ERR /, ''));
    }
  }
}
