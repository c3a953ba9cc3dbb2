import { FENCED } from '../../shardgroups/moves/move-state.js';
import { keySlot, rangeAt } from '../../shardgroups/slots.js';
import { KeyFollowers } from '../keyspace/key-followers.js';
import { type Cells, NO_CELL } from '../memory/cells.js';
import { Holder, type Name } from '../memory/name-table.js';
import type { Argv } from '../protocol/argv.js';
import { CommandError } from '../protocol/errors.js';
import type { Replica } from '../replication/replica.js';

const MAX_WATCHED_KEYS = 1024 * 1024;

/** The keys that one client watches. */
export class Watch {
  isDirty = false;
  /** The value of each claim is the condition that its key was in. */
  readonly keys = new Holder<Watch>(this);

  constructor(
    private readonly watches: Watches,
    readonly term: number,
  ) {}

  /** Lets go of the keys. From then on it fails any `EXEC`. */
  release(): void {
    this.isDirty = true;
    this.watches.forget(this);
  }
}

/** `WATCH`. A watch holds for one keyspace and one term: a rebuild or another leader may hide a write from it. */
export class Watches {
  private readonly followers: KeyFollowers<Watch>;
  /** A small number for each epoch that a watched key's slot has had. */
  private readonly epochNumbers = new Map<number | undefined, number>();

  constructor(
    cells: Cells,
    private readonly expectWork: (steps: number) => void,
  ) {
    this.followers = new KeyFollowers(cells, expectWork, (name) => this.noteWrite(name));
  }

  get keyCount(): number {
    return this.followers.size;
  }

  /** Watches the request's keys. An overdue key expires first, which is no change to the watcher. */
  add(replica: Replica, watch: Watch, database: number, argv: Argv): void {
    this.check(replica);
    for (let i = 1; i < argv.count; i++) {
      const key = argv.bytes(i);
      this.followers.follow(
        replica.state.keyspace,
        watch.keys,
        database,
        key,
        this.conditionOf(replica, database, key),
      );
      if (watch.keys.size > MAX_WATCHED_KEYS)
        throw new CommandError(`ERR at most ${MAX_WATCHED_KEYS} keys can be watched`);
    }
  }

  holds(replica: Replica, watch: Watch): boolean {
    const { followers } = this;
    this.check(replica);
    if (watch.isDirty || watch.term !== replica.core.term) return false;
    this.expectWork(watch.keys.steps);
    for (let claim = watch.keys.first; claim !== NO_CELL; claim = followers.nextOfHolder(claim)) {
      this.expectWork(1);
      const name = followers.nameOf(claim);
      const key = followers.bytesOf(name);
      if (this.conditionOf(replica, followers.databaseOf(name, key), key) !== followers.valueIn(claim)) return false;
    }
    return true;
  }

  /** Breaks the watches on a keyspace that was replaced, which would otherwise keep it in memory. */
  check(replica: Replica | undefined): void {
    if (!this.followers.isStaleFor(replica?.state.keyspace)) return;
    for (const { owner } of this.followers.holders) owner.release();
  }

  /** For `Watch`. */
  forget({ keys }: Watch): void {
    this.followers.removeAll(keys);
    if (this.followers.size === 0 && this.epochNumbers.size > 1) this.epochNumbers.clear();
  }

  private noteWrite(name: Name): void {
    const { followers } = this;
    for (let claim = followers.firstClaimOn(name); claim !== NO_CELL; claim = followers.nextOnName(claim)) {
      const watch = followers.ownerOf(claim);
      watch.isDirty = true;
    }
  }

  /**
   * What must stay the same about a key, beyond its not being written: whether it exists, since a flush or an expiry is
   * no write to it, and the epoch of its slot, since it may be written while that is elsewhere.
   */
  private conditionOf({ batcher, state }: Replica, database: number, key: Buffer): number {
    const { epochNumbers } = this;
    const slot = keySlot(key, 0, key.length);
    const epoch = state.moves.modeOf(slot) === FENCED ? undefined : rangeAt(state.topology.ownClaims, slot)?.epoch;
    if (!epochNumbers.has(epoch)) epochNumbers.set(epoch, epochNumbers.size);
    const exists = batcher.typeOf(database, key) !== undefined;
    return 4 * epochNumbers.get(epoch)! + 2 * Number(state.moves.open.has(slot)) + Number(exists);
  }
}
