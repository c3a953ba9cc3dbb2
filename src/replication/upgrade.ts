/*
 * Raises the group's feature level, which shardgroups/feature-level.ts explains. Each node offers a level on its peer
 * links. The leader logs the lowest offer once every member is connected and has made one, so a node that is down, or
 * of the first release, keeps the level where it is.
 */

import type { RaftNode } from '../../raft/runtime/raft-node.js';
import type { Directory } from '../../raft/storage/directory.js';
import { FEATURE_LEVEL, FIRST_FEATURE_LEVEL, offeredLevel } from '../../shardgroups/feature-level.js';
import type { NodeEnvironment } from '../net/environment.js';
import type { ReplicatedState } from '../state/replicated-state.js';
import type { Batcher } from './batcher.js';
import type { Peers } from './peers/peers.js';

export class Upgrade {
  /** Resolves when the directory's format is no longer being written. */
  diskWork: Promise<void> = Promise.resolve();
  private markedLevel = FIRST_FEATURE_LEVEL;

  constructor(
    private readonly raft: RaftNode,
    private readonly state: ReplicatedState,
    private readonly batcher: Batcher,
    private readonly peers: Peers,
    private readonly directory: Directory,
    private readonly env: NodeEnvironment,
  ) {}

  /** Called in every turn, before its last batch is closed. */
  review(): void {
    const { state, raft } = this;
    if (state.featureLevel < FEATURE_LEVEL && raft.workingLeader) this.raise();
    if (state.featureLevel <= this.markedLevel) return;
    // The format is the level's number. An older version then refuses the directory before it reads any of it.
    const level = state.featureLevel;
    this.markedLevel = level;
    this.diskWork = this.diskWork.then(() => this.mark(level)).catch(this.env.fail);
  }

  private async mark(level: number): Promise<void> {
    await this.directory.raiseFormat(level);
    // The first release would start without honouring a grant, and can no longer start here.
    this.raft.core.grant.isAllowed = true;
  }

  private raise(): void {
    const { peers, batcher, state } = this;
    const { core } = this.raft;
    let level = offeredLevel(this.env.settings);
    for (const { id } of core.log.membership.members)
      if (id !== core.id) level = Math.min(level, peers.offeredLevel(id) ?? FIRST_FEATURE_LEVEL);
    // A member whose removal has not committed may yet be a member again.
    if (level <= state.featureLevel || core.log.membershipIndex > core.log.commitIndex) return;
    batcher.change({ type: 'feature-level', level });
    this.env.logger.info(`raising the feature level to ${level}; no node can go back to an older version`);
  }
}
