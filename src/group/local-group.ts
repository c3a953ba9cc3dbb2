import type { Directory, Recovered } from '../../raft/storage/directory.js';
import type { RecoveryPhase } from '../../shardgroups/recovery.js';
import type { SlotRange } from '../../shardgroups/slots.js';
import { Backups } from '../cluster/backups/backups.js';
import { Loads } from '../cluster/backups/loads.js';
import { Gossip } from '../cluster/gossip/gossip.js';
import { KeyCensus } from '../cluster/key-census.js';
import { Importer } from '../cluster/moves/importer.js';
import { LostSlots } from '../cluster/moves/lost-slots.js';
import { Migrations } from '../cluster/moves/migrations.js';
import { Reservations } from '../cluster/moves/reservations.js';
import { Recovery } from '../cluster/recovery.js';
import { Engine } from '../lua/engine.js';
import type { NodeEnvironment } from '../net/environment.js';
import { Replica } from '../replication/replica.js';
import type { DataHooks } from '../state/replicated-state.js';

/** What a node has once it belongs to a group: its replica, the parts that deal with other groups, and Lua. */
export class LocalGroup {
  readonly replica: Replica;
  readonly gossip: Gossip;
  readonly lostSlots: LostSlots;
  readonly recovery: Recovery;
  readonly backups: Backups;
  readonly loads: Loads;
  readonly reservations: Reservations;
  readonly importer: Importer;
  readonly migrations: Migrations;
  readonly census: KeyCensus;
  readonly scripts: Engine;

  constructor(directory: Directory, recovered: Recovered, hooks: DataHooks, env: NodeEnvironment) {
    const replica = new Replica(directory, recovered, hooks, env);
    const { raft, state, batcher, tokenTimer } = replica;
    // Each part is given those before it. These three calls are all that goes the other way.
    const recoveryPhase = (): RecoveryPhase => this.recovery.phase;
    const reserved = (): SlotRange[] => this.reservations.ranges;
    const reviewClaims = (): void => this.lostSlots.review();
    this.replica = replica;
    this.gossip = new Gossip(replica, { recoveryPhase, reserved, reviewClaims }, env);
    this.lostSlots = new LostSlots(replica, this.gossip.exchange, recoveryPhase, env);
    this.recovery = new Recovery(replica, this.gossip, this.lostSlots, directory, env);
    this.backups = new Backups(replica, env);
    this.loads = new Loads(raft, state, batcher, tokenTimer, env);
    const { gossip, lostSlots, recovery, backups } = this;
    this.reservations = new Reservations(raft, state, gossip, env);
    this.importer = new Importer(
      state,
      batcher,
      { gossip, lostSlots, recovery, backups, tokenTimer, core: raft.core },
      env,
    );
    this.migrations = new Migrations({ replica, gossip, lostSlots, recovery }, this.importer, env);
    this.census = new KeyCensus(replica, env);
    this.scripts = new Engine(env, (nowMs) => raft.keepAlive(nowMs));
  }

  /** Why the node serves no slot although its group may have a leader, if that is so. */
  get outOfService(): string | undefined {
    return this.recovery.isUnderWay ? this.recovery.reason : this.lostSlots.exclusionReason;
  }

  /** Resolves when no write is under way. */
  async stop(): Promise<void> {
    this.replica.deactivate();
    this.gossip.stop();
    this.census.close();
    this.migrations.sourceChecks.close();
    await Promise.all([this.replica.close(), this.recovery.diskWork]);
  }
}
