import type { Directory, Recovered } from '../../raft/storage/directory.js';
import { Backups } from '../cluster/backups/backups.js';
import { Loads } from '../cluster/backups/loads.js';
import { Gossip } from '../cluster/gossip/gossip.js';
import { LostSlots } from '../cluster/moves/lost-slots.js';
import { Migrations } from '../cluster/moves/migrations.js';
import { Recovery } from '../cluster/recovery.js';
import { Engine } from '../lua/engine.js';
import type { NodeEnvironment } from '../net/environment.js';
import { Replica } from '../replication/replica.js';
import type { DataHooks } from '../state/replicated-state.js';

/** The parts that a node has once it belongs to a group, and the order in which they work in a turn. */
export class LocalGroup {
  readonly replica: Replica;
  readonly gossip: Gossip;
  readonly migrations: Migrations;
  readonly lostSlots: LostSlots;
  readonly recovery: Recovery;
  readonly backups: Backups;
  readonly loads: Loads;
  readonly scripts: Engine;

  constructor(directory: Directory, recovered: Recovered, hooks: DataHooks, env: NodeEnvironment) {
    this.replica = new Replica(directory, recovered, hooks, env);
    this.gossip = new Gossip(this, env);
    this.migrations = new Migrations(this, env);
    this.lostSlots = new LostSlots(this, env);
    this.recovery = new Recovery(this, directory, env);
    this.backups = new Backups(this, env);
    this.loads = new Loads(this, env);
    this.scripts = new Engine(env, (nowMs) => this.replica.raft.keepAlive(nowMs));
  }

  /** Why the node serves no slot although its group may have a leader, if that is so. */
  get outOfService(): string | undefined {
    return this.recovery.isUnderWay ? this.recovery.reason : this.lostSlots.dismissal;
  }

  beginTurn(): void {
    this.replica.advance();
    this.gossip.reviewFirstProbe();
    this.replica.batcher.gate.release();
  }

  endTurn(writesArePaused: boolean): void {
    this.replica.batcher.seal();
    if (!writesArePaused) this.replica.batcher.sweep();
    this.migrations.run();
    this.backups.dropAbandoned();
    this.loads.dropAbandoned();
    this.gossip.review();
    this.replica.upgrade.review();
    this.replica.batcher.seal();
    this.replica.followAddresses();
    this.replica.raft.flush();
    // A group of one confirms its reads without a message.
    this.replica.batcher.gate.release();
    this.replica.peers.maintain();
    this.replica.isolation.review();
    this.gossip.run();
    this.recovery.review();
    this.replica.tidy();
  }

  /** Resolves when no write is under way. */
  async stop(): Promise<void> {
    this.replica.deactivate();
    this.gossip.stop();
    this.migrations.sourceChecks.close();
    await Promise.all([this.replica.close(), this.recovery.diskWork]);
  }
}
