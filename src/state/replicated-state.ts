import {
  asBuffer,
  asCounter,
  asFields,
  asText,
  listOf,
  MalformedError,
  pack,
  unpack,
  withoutLimits,
} from '../../raft/codec/codec.js';
import type { ApplyLimit, SnapshotSink, SnapshotSource, StateMachine } from '../../raft/runtime/state-machine.js';
import { DATA_LEVEL } from '../../shardgroups/feature-level.js';
import type { EffectReader } from '../commands/effects.js';
import type { EventListener } from '../commands/events.js';
import { type DataStats, Executor, type StallListener } from '../commands/executor.js';
import { DataLimits } from '../keyspace/data-limits.js';
import { Keyspace } from '../keyspace/keyspace.js';
import type { NodeEnvironment } from '../net/environment.js';
import { NO_BYTES } from '../protocol/bytes.js';
import { decodeMetadata } from './metadata-change.js';
import type { MessagesChange } from './sections/messages.js';
import type { NamedChunk } from './sections/section.js';
import { type MetadataChange, SECTION_OF, SECTIONS, type SectionFields } from './sections/sections.js';

const MAX_PENDING_CHUNKS = 2 ** 24;
/** A command's step takes about as long as the replay of this much log of small writes, or the loading of as much snapshot. */
const LOADED_BYTES_PER_STEP = 8;

/** What comes between a snapshot's metadata and its keys. */
interface ChunksAhead {
  changes: number;
  /** What each chunk of unfinished keys belongs to, last first. */
  readonly pendingNames: string[];
}

/** Where the node wants to hear of what commands do. */
export interface DataHooks {
  readonly stats: DataStats;
  readonly events: EventListener;
  /** Gets the published messages of the entry that is being replayed. */
  readonly onMessages?: (change: MessagesChange, list: Buffer) => void;
}

/** Has the sections' fields, such as `topology` and `users`. `ReplicatedState.reset` sets them. */
const WithSections = class {} as new () => SectionFields;

/**
 * All that a group's log replicates: the keyspace, and the sections that sections/sections.ts lists. Raft sees it as its
 * state machine. A snapshot is one chunk with the sections' small fields, then their changes, then their unfinished keys,
 * then the keyspace's chunks.
 */
export class ReplicatedState extends WithSections implements StateMachine {
  readonly limits: DataLimits;
  keyspace!: Keyspace;
  executor!: Executor;
  isReplaying = false;
  /** The rest of an entry whose replay was stopped. */
  private unapplied: EffectReader | undefined;
  /** Whether the entry that is being replayed has changed what a follower acts on without a command, such as its users. */
  private hasChangedMetadata = false;

  constructor(
    private readonly env: Pick<NodeEnvironment, 'settings' | 'random' | 'memory' | 'gauge'>,
    private readonly hooks: DataHooks,
    private readonly onStall: StallListener,
  ) {
    super();
    this.limits = new DataLimits(env.settings, env.memory, env.gauge);
    this.reset();
  }

  get featureLevel(): number {
    return this.topology.featureLevel;
  }

  /** The level that another group must have to take these keys. */
  get dataLevel(): number {
    return Math.min(this.featureLevel, DATA_LEVEL);
  }

  /** Whether one command may name keys of any slots. */
  get isWholeCluster(): boolean {
    const { topology } = this;
    return !this.env.settings.sharding && topology.linked.size === 0 && topology.ownsEverySlot;
  }

  /** Whether a command on all keys must wait, as some may belong to another group by now. Locked keys may be listed. */
  holdsAllKeys(writes: boolean): boolean {
    if (writes && this.keyspace.access.hasLockedKeys) return true;
    return this.moves.hasFence && this.keyspace.countInRanges(this.moves.fenced) > 0;
  }

  get holdsData(): boolean {
    return this.keyspace.size > 0 || this.moves.modes !== undefined || this.moves.transfers.size > 0;
  }

  get workBytes(): number {
    return this.executor.writtenSteps * LOADED_BYTES_PER_STEP;
  }

  /** Warms the processor's cache for the keys of the requests in `buffer[start, end)`, which are about to run. */
  lookAhead(database: number, buffer: Buffer, start: number, end: number): void {
    this.keyspace.storeOf(database).lookahead.scan(buffer, start, end);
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

  /** On the leader before it is logged, and on the others in replay. */
  change(change: MetadataChange, bytes: Buffer): void {
    SECTION_OF.get(change.type)!.apply(this, change, bytes);
  }

  capture(): SnapshotSource {
    const captured = SECTIONS.map((section) => section.capture(this));
    const changes = captured.flatMap((each) => each.changes ?? []).reverse();
    const pending = captured.flatMap((each) => each.chunks ?? []);
    const counts = { catalogChunks: changes.length, pendingChunks: pending.map(({ name }) => name) };
    const first = [pack(Object.assign({}, ...captured.map(({ head }) => head), counts))];
    const staged = pending.map(({ chunk }) => chunk).reverse();
    const { keyspace } = this;
    const cursor = keyspace.openCursor(keyspace.liveSlots);
    return {
      get backlogBytes() {
        return cursor.backlogBytes;
      },
      // After a flush the cursor keeps the old keys, and the new ones cannot take their place in memory.
      get pinnedBytes() {
        return Math.min(cursor.flushedBytes, keyspace.usedBytes);
      },
      next: (maxBytes) =>
        first.pop() ?? (changes.length > 0 ? pack(changes.pop()) : (staged.pop() ?? cursor.next(maxBytes))),
      close: () => cursor.close(),
    };
  }

  restore(): SnapshotSink {
    this.reset(this);
    let ahead: ChunksAhead | undefined;
    return {
      add: (chunk) => {
        if (!ahead) ahead = withoutLimits(() => this.restoreHead(chunk));
        else if (ahead.changes-- > 0) this.replayMetadata(chunk, NO_BYTES);
        else if (ahead.pendingNames.length > 0) this.restorePending({ name: ahead.pendingNames.pop()!, chunk });
        else this.keyspace.loadChunk(chunk);
      },
      finish: () => {
        if (!ahead) for (const section of SECTIONS) Object.assign(this, section.create());
        this.keyspace.finishLoad();
      },
    };
  }

  /** The first release could log values beyond the limits, and a directory that holds one must still open. */
  private readonly replayMetadata = (head: Buffer, bytes: Buffer): void => {
    const change = withoutLimits(() => decodeMetadata(head));
    // A script that a follower knows a moment early is of no consequence, and one comes before the writes of each `EVAL`.
    // Only a leader reads kept replies.
    this.hasChangedMetadata ||= change.type !== 'script' && change.type !== 'replies';
    this.change(change, bytes);
    if (change.type === 'messages') this.hooks.onMessages?.(change, bytes);
  };

  private restoreHead(chunk: Buffer): ChunksAhead {
    const head = asFields(unpack(chunk));
    for (const section of SECTIONS) section.restoreHead?.(this, head);
    const pendingNames = listOf(asText, MAX_PENDING_CHUNKS)(head.pendingChunks).toReversed();
    return { changes: asCounter(head.catalogChunks), pendingNames };
  }

  private restorePending(pending: NamedChunk): void {
    if (!SECTIONS.some((section) => section.restoreChunk?.(this, pending)))
      throw new MalformedError(`unfinished keys belong to '${pending.name}', which is not known`);
  }

  private reset(previous?: SectionFields): void {
    const { env, hooks } = this;
    this.keyspace = new Keyspace(env.random, env.memory);
    this.keyspace.onFlush = () => {
      for (const section of SECTIONS) section.onFlush?.(this);
    };
    this.executor = new Executor(this.keyspace, env.settings, hooks.stats, this.onStall, this.limits);
    this.executor.listener = hooks.events;
    this.executor.hasEverySlot = () => this.isWholeCluster;
    this.executor.featureLevel = () => this.featureLevel;
    this.executor.isSlotDivided = (slot) => this.moves.isOpen(slot);
    for (const section of SECTIONS) Object.assign(this, section.create(previous));
    this.unapplied = undefined;
  }
}
