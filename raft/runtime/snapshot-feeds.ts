import { invariant } from '../core/invariant.js';
import type { Leader } from '../core/leader.js';
import type { NodeId } from '../core/membership.js';
import { hasQuorum } from '../core/quorum.js';
import type { Raft } from '../core/raft.js';
import { DamageError } from '../storage/errors.js';
import type { Storage } from '../storage/storage.js';
import type { Applier } from './applier.js';
import type { Compactor } from './compactor.js';
import { DisklessPass } from './diskless-pass.js';
import type { Environment } from './environment.js';
import { BROKEN, type SnapshotFeed } from './snapshot-feed.js';

/** The followers that wait for the next pass over memory. */
interface Gathering {
  readonly leader: Leader;
  readonly waiting: { readonly peer: NodeId; serve(feed: SnapshotFeed | undefined): void }[];
}

/** Decides where a follower's snapshot comes from: the file, or a pass over memory that it may share. */
export class SnapshotFeeds {
  disklessPasses = 0;
  private gathering: Gathering | undefined;
  private readonly passes = new Set<DisklessPass>();
  /** Each was too slow for a shared pass, and gets the file once, which costs the leader no memory. */
  private readonly stragglers = new Set<NodeId>();
  /** The index of a snapshot file that has gone bad since the start. */
  private damagedIndex: number | undefined;

  constructor(
    private readonly core: Raft,
    private readonly storage: Storage,
    private readonly applier: Applier,
    private readonly compactor: Compactor,
    private readonly env: Environment,
  ) {}

  /** Resolves to undefined if there is none to be had now. */
  open(peer: NodeId, leader: Leader): Promise<SnapshotFeed | undefined> {
    const prefersMemory = !this.stragglers.delete(peer) && this.env.settings.replDisklessSync && this.canCommit(leader);
    const isFileDamaged = this.damagedIndex === this.storage.snapshot.index;
    return prefersMemory || isFileDamaged ? this.awaitPass(peer, leader) : this.openFile();
  }

  /**
   * For each turn to call. A pass goes at its followers' pace, for which the group's writes must not wait. So the passes
   * get the memory that the node's own snapshot leaves, and the oldest are given up beyond that.
   */
  limitMemory(): void {
    if (this.passes.size === 0) return;
    let leftBytes = this.compactor.spareKeptBytes;
    for (const pass of [...this.passes].reverse()) {
      if (pass.keptBytes > leftBytes) pass.giveUp();
      if (pass.isOver) this.passes.delete(pass);
      else leftBytes -= pass.keptBytes;
    }
  }

  /**
   * Memory is ahead of the commit index, and a pass over it ends only once that has caught up. So a follower whom the
   * majority needs must have the file.
   */
  private canCommit(leader: Leader): boolean {
    return hasQuorum(
      this.core.log.membership,
      (id) => leader.reaches(id) && leader.progressOf(id)?.mode !== 'snapshot',
    );
  }

  /** An open file stays readable when a newer snapshot takes its name. */
  private async openFile(): Promise<SnapshotFeed | undefined> {
    const { index } = this.storage.snapshot;
    const onFault = (error: unknown): typeof BROKEN => {
      if (!(error instanceof DamageError)) throw error;
      this.env.logger.warn(`${error.message}; sending a copy from memory instead, and writing the file anew`);
      this.damagedIndex = index;
      this.compactor.renew();
      return BROKEN;
    };
    const reader = await this.storage.openSnapshot().catch(onFault);
    if (reader === BROKEN) return undefined;
    invariant(reader !== undefined, 'a log that was cut has a snapshot');
    return { meta: reader.meta, origin: 'disk', next: () => reader.next().catch(onFault), close: () => reader.close() };
  }

  private awaitPass(peer: NodeId, leader: Leader): Promise<SnapshotFeed | undefined> {
    const gathering = this.gathering?.leader === leader ? this.gathering : { leader, waiting: [] };
    if (gathering !== this.gathering) this.startPassLater(gathering).catch(this.env.fail);
    this.gathering = gathering;
    return new Promise((serve) => gathering.waiting.push({ peer, serve }));
  }

  private async startPassLater(gathering: Gathering): Promise<void> {
    const { clock, settings, turns, logger } = this.env;
    const startMs = clock.monotonicMs();
    const isDue = (): boolean =>
      !settings.replDisklessSync || clock.monotonicMs() - startMs >= 1000 * settings.replDisklessSyncDelaySeconds;
    const isLeading = (): boolean => this.core.leader === gathering.leader;
    const isPointless = (): boolean =>
      !isLeading() || (!this.canCommit(gathering.leader) && this.damagedIndex !== this.storage.snapshot.index);
    const isRunning = await turns.waitFor(() => isPointless() || (isDue() && this.applier.isWhole), Infinity);
    if (this.gathering === gathering) this.gathering = undefined;
    const onStraggler = (peer: NodeId): void => {
      this.stragglers.add(peer);
      logger.info(`node ${peer} is too slow for the shared snapshot, and will be sent the file`);
    };
    // A state that a snapshot from an earlier leader has outdated is about to be rebuilt.
    const isSound = this.core.log.termAt(this.applier.index) === this.applier.term && this.applier.isWhole;
    const pass =
      isRunning && !isPointless() && isSound && new DisklessPass(this.compactor.capture(), onStraggler, this.env);
    if (pass) this.disklessPasses++;
    if (pass) this.passes.add(pass);
    for (const { peer, serve } of gathering.waiting) serve(pass ? pass.feedFor(peer) : undefined);
  }
}
