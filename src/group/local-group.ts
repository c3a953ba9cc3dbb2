import type { Directory, Recovered } from '../../raft/storage/directory.js';
import { Backups } from '../cluster/backups/backups.js';
import { Loads } from '../cluster/backups/loads.js';
import { Linking } from '../cluster/gossip/linking.js';
import { LostSlots } from '../cluster/moves/lost-slots.js';
import { Migrations } from '../cluster/moves/migrations.js';
import { Recovery } from '../cluster/recovery.js';
import { Engine } from '../lua/engine.js';
import type { NodeEnvironment } from '../net/environment.js';
import { Replica } from '../replication/replica.js';
import type { DataHooks } from '../state/replicated-state.js';

/** The parts that a node has once it belongs to a group, and the order in which they work in a turn. */
export class LocalGroup extends Replica {
  readonly linking: Linking;
  readonly migrations: Migrations;
  readonly lostSlots: LostSlots;
  readonly recovery: Recovery;
  readonly backups: Backups;
  readonly loads: Loads;
  readonly scripts: Engine;

  constructor(directory: Directory, recovered: Recovered, hooks: DataHooks, env: NodeEnvironment) {
    super(directory, recovered, hooks, env);
    this.linking = new Linking(this, env);
    this.migrations = new Migrations(this, env);
    this.lostSlots = new LostSlots(this, env);
    this.recovery = new Recovery(this, directory, env);
    this.backups = new Backups(this, env);
    this.loads = new Loads(this, env);
    this.scripts = new Engine(env, (nowMs) => this.raft.keepAlive(nowMs));
  }

  /** Why the node serves no slot although its group may have a leader, if that is so. */
  get outOfService(): string | undefined {
    return this.recovery.isUnderWay ? this.recovery.reason : this.lostSlots.dismissal;
  }

  beginTurn(): void {
    this.advance();
    this.linking.reviewFirstProbe();
    this.batcher.gate.release();
  }

  endTurn(writesArePaused: boolean): void {
    this.batcher.seal();
    if (!writesArePaused) this.batcher.sweep();
    this.migrations.run();
    this.backups.dropAbandoned();
    this.loads.dropAbandoned();
    this.linking.review();
    this.upgrade.review();
    this.batcher.seal();
    this.followAddresses();
    this.raft.flush();
    // A group of one confirms its reads without a message.
    this.batcher.gate.release();
    this.peers.maintain();
    this.isolation.review();
    this.linking.run();
    this.recovery.review();
    this.tidy();
  }

  /** Resolves when no write is under way. */
  async stop(): Promise<void> {
    this.deactivate();
    this.linking.stop();
    this.migrations.sourceChecks.close();
    await Promise.all([this.close(), this.recovery.diskWork]);
  }
}
