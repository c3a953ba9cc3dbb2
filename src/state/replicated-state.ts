import { asBuffer, asCounter, asFields, asText, listOf, pack, unpack, withoutLimits } from '../../raft/codec/codec.js';
import type { ApplyLimit, SnapshotSink, SnapshotSource, StateMachine } from '../../raft/runtime/state-machine.js';
import { DATA_LEVEL } from '../../shardgroups/feature-level.js';
import { asMovePatch, type MovePatch, MoveState } from '../../shardgroups/moves/move-state.js';
import { Topology } from '../../shardgroups/topology.js';
import { Users } from '../acl/users.js';
import { isLoadName } from '../cluster/backups/loads.js';
import type { EffectReader } from '../commands/effects.js';
import type { EventListener } from '../commands/events.js';
import { type DataStats, Executor, type StallListener } from '../commands/executor.js';
import { DataLimits } from '../keyspace/data-limits.js';
import { Keyspace } from '../keyspace/keyspace.js';
import { deleteKeys, loadKeys } from '../keyspace/loose-keys.js';
import { Catalog } from '../lua/catalog.js';
import type { NodeEnvironment } from '../net/environment.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { decodeMetadata, type MetadataChange } from './metadata-change.js';
import { PartialValues } from './partial-values.js';
import { Staging } from './staging.js';

const MAX_PENDING_CHUNKS = 2 ** 24;
/** A command's step takes about as long as the replay of this much log of small writes, or the loading of as much snapshot. */
const LOADED_BYTES_PER_STEP = 8;

/** What comes between a snapshot's metadata and its keys. */
interface ChunksAhead {
  catalogChunks: number;
  /** The move that each chunk belongs to, last first. */
  readonly pendingNames: string[];
}

/** Where the node wants to hear of what commands do. */
export interface DataHooks {
  readonly stats: DataStats;
  readonly events: EventListener;
}

/**
 * All that a group's log replicates. A snapshot is one chunk of cluster metadata, then the users, scripts and libraries, then the
 * unfinished keys of incoming moves and of restores, then the keyspace's chunks.
 */
export class ReplicatedState implements StateMachine {
  readonly limits: DataLimits;
  keyspace: Keyspace;
  executor: Executor;
  topology = new Topology();
  moves = new MoveState();
  catalog = new Catalog();
  users = new Users();
  partials = new PartialValues();
  isReplaying = false;
  /** By the name of the incoming move. */
  private readonly stagings = new Map<string, Staging>();
  /** The rest of an entry whose replay was stopped. */
  private unapplied: EffectReader | undefined;
  /** Whether the entry that is being replayed has changed what a follower acts on without a command, such as its users. */
  private hasChangedMetadata = false;

  constructor(
    private readonly env: Pick<NodeEnvironment, 'settings' | 'random' | 'memory' | 'gauge'>,
    private readonly hooks: DataHooks,
    private readonly onStall: StallListener,
  ) {
    this.limits = new DataLimits(env.settings, env.memory, env.gauge);
    this.keyspace = this.createKeyspace();
    this.executor = this.createExecutor();
  }

  get featureLevel(): number {
    return this.topology.featureLevel;
  }

  /** The level that another group must have to take these keys. */
  get dataLevel(): number {
    return Math.min(this.featureLevel, DATA_LEVEL);
  }

  /** Whether a command on all keys must wait, as some may belong to another group by now. Locked keys may be listed. */
  holdsAllKeys(writes: boolean): boolean {
    if (writes && this.keyspace.store.access.hasLockedKeys) return true;
    return this.moves.hasFence && this.keyspace.countInRanges(this.moves.fenced) > 0;
  }

  get holdsData(): boolean {
    return this.keyspace.size > 0 || this.moves.modes !== undefined || this.moves.transfers.size > 0;
  }

  get workBytes(): number {
    return this.executor.writtenSteps * LOADED_BYTES_PER_STEP;
  }

  /** Commands wait while a part of an entry is applied. Nothing waits to read the metadata, so that is never left half changed. */
  apply(data: Uint8Array, limit: ApplyLimit): boolean {
    const mustStop = (): boolean => (limit.isRestoring || !this.hasChangedMetadata) && limit.isReached();
    this.hasChangedMetadata = false;
    this.isReplaying = true;
    this.unapplied = this.executor.replay(asBuffer(data), this.replayMetadata, mustStop, this.unapplied);
    this.isReplaying = false;
    return this.unapplied === undefined;
  }

  /** On the leader before it is logged, and on the others in replay. Only a `part` can throw with something changed. */
  change(change: MetadataChange, bytes: Buffer): void {
    switch (change.type) {
      case 'part':
        this.stage(change.name, change.content, bytes);
        break;
      case 'keys-in':
        deleteKeys(this.keyspace.store, change.transfer.keys);
        loadKeys(this.keyspace.store, bytes);
        break;
      case 'load':
        this.executor.expectBytes(bytes.length);
        this.partials.apply(this.keyspace.store, change, bytes);
        break;
      case 'keys-out':
        deleteKeys(this.keyspace.store, change.keys);
        break;
      case 'moves':
        for (const name of change.patch.dropIncoming ?? []) this.stagings.delete(name);
        this.applyMoves(change.patch);
        break;
      case 'script':
      case 'flush-scripts':
      case 'libraries':
        this.catalog.apply(change);
        break;
      case 'user':
      case 'drop-users':
        this.users.apply(change);
        break;
      default:
        this.topology.apply(change);
        if (change.type === 'own-claims') this.restrictSlots();
    }
  }

  capture(): SnapshotSource {
    const pending = [...this.stagings]
      .flatMap(([name, staging]) => staging.pending.map((chunk) => ({ name, chunk })))
      .concat(this.partials.toSnapshot());
    const catalog = [...this.users.toChanges(), ...this.catalog.toChanges()].reverse();
    const metadata = {
      topology: this.topology.toSnapshot(),
      moves: this.moves.toSnapshot(),
      catalogChunks: catalog.length,
      pendingChunks: pending.map(({ name }) => name),
    };
    const first = [pack(metadata)];
    const staged = pending.map(({ chunk }) => chunk).reverse();
    const { keyspace } = this;
    const { store } = keyspace;
    const cursor = keyspace.openCursor(keyspace.liveSlots);
    return {
      get backlogBytes() {
        return cursor.backlogBytes;
      },
      // After a flush the cursor keeps the old keys, and the new ones cannot take their place in memory.
      get pinnedBytes() {
        return keyspace.store === store ? 0 : Math.min(store.usedBytes, keyspace.usedBytes);
      },
      next: (maxBytes) =>
        first.pop() ?? (catalog.length > 0 ? pack(catalog.pop()) : (staged.pop() ?? cursor.next(maxBytes))),
      close: () => cursor.close(),
    };
  }

  restore(): SnapshotSink {
    this.keyspace = this.createKeyspace();
    this.executor = this.createExecutor();
    this.moves = new MoveState();
    this.catalog = new Catalog();
    this.users = new Users();
    this.partials = new PartialValues();
    this.stagings.clear();
    this.unapplied = undefined;
    // The old topology goes on giving redirects until the snapshot's is read.
    let ahead: ChunksAhead | undefined;
    return {
      add: (chunk) => {
        if (!ahead) ahead = withoutLimits(() => this.restoreMetadata(chunk));
        else if (ahead.catalogChunks-- > 0) this.replayMetadata(chunk, NO_BYTES);
        else if (ahead.pendingNames.length > 0) this.restorePending(ahead.pendingNames.pop()!, chunk);
        else this.keyspace.loadChunk(chunk);
      },
      finish: () => {
        if (!ahead) this.topology = new Topology();
        this.keyspace.finishLoad();
      },
    };
  }

  /** The first release could log values beyond the limits, and a directory that holds one must still open. */
  private readonly replayMetadata = (head: Buffer, bytes: Buffer): void => {
    const change = withoutLimits(() => decodeMetadata(head));
    // A script that a follower knows a moment early is of no consequence, and one comes before the writes of each `EVAL`.
    this.hasChangedMetadata ||= change.type !== 'script';
    this.change(change, bytes);
  };

  private restoreMetadata(chunk: Buffer): ChunksAhead {
    const { topology, moves, catalogChunks, pendingChunks } = asFields(unpack(chunk));
    this.topology = Topology.fromSnapshot(topology);
    this.applyMoves(asMovePatch(moves));
    const pendingNames = listOf(asText, MAX_PENDING_CHUNKS)(pendingChunks).toReversed();
    return { catalogChunks: asCounter(catalogChunks), pendingNames };
  }

  private restorePending(name: string, chunk: Buffer): void {
    if (isLoadName(name)) this.partials.restore(this.keyspace.store, name, chunk);
    else this.stagingOf(name).load(this.keyspace.store, chunk, false);
  }

  private stage(name: string, content: 'chunk' | 'last-chunk' | 'effects', bytes: Buffer): void {
    const move = this.moves.incoming.get(name)!;
    this.executor.expectBytes(bytes.length);
    if (content === 'effects') this.executor.replayUnseen(bytes, move.claims);
    else this.stagingOf(name).load(this.keyspace.store, bytes, content === 'last-chunk');
    this.moves.incoming.set(name, { ...move, parts: move.parts + 1, bytes: move.bytes + bytes.length });
  }

  private stagingOf(name: string): Staging {
    const staging = this.stagings.get(name) ?? new Staging(this.moves.incoming.get(name)!.claims);
    this.stagings.set(name, staging);
    return staging;
  }

  private applyMoves(patch: MovePatch): void {
    this.moves.apply(patch);
    this.restrictSlots();
    if (patch.transfers || patch.dropTransfers)
      this.keyspace.store.access.lock([...this.moves.transfers.values()].flatMap(({ keys }) => keys));
  }

  private restrictSlots(): void {
    const { moves } = this;
    moves.reuse(this.topology.ownClaims);
    this.keyspace.restrict(moves.fenced, moves.staged, moves.discarded, (keys) => this.executor.expectWork(keys));
  }

  private createKeyspace(): Keyspace {
    const keyspace = new Keyspace(this.env.random, this.env.memory);
    // A flush takes staged keys with it. Their moves are gone from then on, and their sources start again.
    keyspace.onFlush = () => {
      const dropIncoming = [...this.moves.incoming.keys()];
      if (dropIncoming.length > 0) this.change({ type: 'moves', patch: { dropIncoming } }, Buffer.alloc(0));
    };
    return keyspace;
  }

  private createExecutor(): Executor {
    const executor = new Executor(this.keyspace, this.env.settings, this.hooks.stats, this.onStall, this.limits);
    executor.listener = this.hooks.events;
    executor.featureLevel = () => this.featureLevel;
    return executor;
  }
}
