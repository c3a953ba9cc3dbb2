import type { RaftNode } from '../../../raft/runtime/raft-node.js';
import { DATA_LEVEL, levelRefusal } from '../../../shardgroups/feature-level.js';
import { STABLE } from '../../../shardgroups/moves/move-state.js';
import { keySlot } from '../../../shardgroups/slots.js';
import { Databases } from '../../keyspace/databases.js';
import { LevelMeter } from '../../keyspace/level-meter.js';
import { StoreContext } from '../../keyspace/store-context.js';
import { TOKEN_DATABASE } from '../../keyspace/tokens.js';
import type { NodeEnvironment } from '../../net/environment.js';
import { CommandError } from '../../protocol/errors.js';
import type { Batcher } from '../../replication/batcher.js';
import type { TokenTimer } from '../../replication/token-timer.js';
import { LOAD_PREFIX, type LoadChange, readHead, replaceKeys } from '../../state/partial-values.js';
import type { ReplicatedState } from '../../state/replicated-state.js';

/*
 * The server's side of a restore or an import. Whole keys come in chunks. A value too large for one entry comes in
 * numbered parts, and becomes a key only with its last, so no client sees half of it. Every step is safe to repeat, and
 * what a vanished sender left is dropped after a timeout.
 */

/** They keep the names of jobs and of values apart. */
const JOB = `${LOAD_PREFIX}job:`;
const VALUE = `${LOAD_PREFIX}value:`;
const MAX_NAMES = 64;
/** How long a partial value waits for its next part. */
const SENDER_ELECTION_TIMEOUTS = 120;
const JOB_TIMEOUT_MS = 60 * 60 * 1000;

function orMalformed<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new CommandError(`ERR Bad data format: ${(error as Error).message.slice(0, 200)}`);
  }
}

export class Loads {
  /** By name, as far as this leader has seen. */
  private readonly heardAtMs = new Map<string, number>();

  constructor(
    private readonly raft: RaftNode,
    private readonly state: ReplicatedState,
    private readonly batcher: Batcher,
    private readonly tokenTimer: TokenTimer,
    private readonly env: NodeEnvironment,
  ) {}

  /** The restore or import that has begun and not ended, if there is one. */
  get job(): string | undefined {
    return [...this.state.partials.marks].find((name) => name.startsWith(JOB))?.slice(JOB.length);
  }

  /** Undefined ends the job. */
  setJob(job: string | undefined): void {
    if (this.job !== undefined) this.change('drop', JOB + this.job);
    if (job !== undefined) this.change('mark', JOB + job);
  }

  /** Stores whole keys, all or none. They are tried apart first. */
  storeKeys(chunk: Buffer): void {
    const { keyspace, executor } = this.state;
    const slots = new Set<number>();
    executor.expectBytes(2 * chunk.length);
    const trial = new Databases(keyspace.hasher, new StoreContext());
    orMalformed(() => replaceKeys(trial, chunk, (slot) => slots.add(slot).has(slot)));
    for (const slot of slots) this.requireSettled(slot);
    for (const { database } of trial.stores) this.requireDatabase(database);
    this.requireLevelOf([chunk]);
    this.makeRoom(chunk);
    if (trial.tokens.store) this.tokenTimer.catchUp();
    this.change('keys', '', chunk);
  }

  storePart(id: string, number: number, bytes: Buffer): void {
    const { partials, executor } = this.state;
    const name = VALUE + id;
    const partial = partials.values.get(name);
    const expected = partial?.parts.length ?? 0;
    if (partials.marks.has(name) || number < expected) return;
    if (number > expected) throw new CommandError(`ERR Part ${expected} of the value must come next`);
    if (bytes.length === 0) throw new CommandError('ERR Bad data format: a part is empty');
    const { database, key } = partial ?? orMalformed(() => readHead(bytes));
    this.requireDatabase(database);
    // The meaning of a part depends on its key, and on the part before it.
    this.requireLevelOf([...(partial?.parts.filter((_, i) => i === 0 || i === expected - 1) ?? []), bytes]);
    this.requireSettled(keySlot(key, 0, key.length));
    if (!partial) this.admitValue(database, key);
    this.makeRoom(bytes);
    executor.expectBytes(bytes.length);
    if (database === TOKEN_DATABASE) this.tokenTimer.catchUp();
    try {
      orMalformed(() => this.change('part', name, Buffer.from(bytes)));
    } catch (error) {
      this.dropValue(id);
      throw error;
    }
  }

  dropValue(id: string): void {
    if (this.state.partials.names.includes(VALUE + id)) this.change('drop', VALUE + id);
  }

  /** Called in every turn, between batches. */
  dropAbandoned(): void {
    const { values, marks } = this.state.partials;
    if (values.size + marks.size === 0 || !this.raft.workingLeader) {
      // Time under another leader is no silence.
      if (this.heardAtMs.size > 0) this.heardAtMs.clear();
      return;
    }
    const nowMs = this.env.clock.monotonicMs();
    for (const name of this.state.partials.names) {
      const timeoutMs = name.startsWith(JOB)
        ? JOB_TIMEOUT_MS
        : SENDER_ELECTION_TIMEOUTS * this.env.settings.electionTimeoutMs;
      if (!this.heardAtMs.has(name)) this.heardAtMs.set(name, nowMs);
      if (nowMs - this.heardAtMs.get(name)! > timeoutMs) this.change('drop', name);
    }
  }

  /** What an interrupted sender left of the same key goes at once, so that a second try has its room. */
  private admitValue(database: number, key: Buffer): void {
    const { partials } = this.state;
    for (const [name, older] of partials.values)
      if (older.database === database && older.key.equals(key)) this.change('drop', name);
    if (partials.names.length >= MAX_NAMES)
      throw new CommandError(`TRYAGAIN A shardgroup loads ${MAX_NAMES} large values at a time at most`);
  }

  /** A move forwards only the effects of commands, so it would miss these keys. */
  private requireSettled(slot: number): void {
    const { topology, moves } = this.state;
    if (moves.modeOf(slot) !== STABLE) throw new CommandError(`ERR Slot ${slot} is moving`);
    if (topology.ownerOf(slot) !== 'ours') throw new CommandError(`ERR Slot ${slot} is not ours`);
  }

  /** No client could select a database beyond the option. */
  private requireDatabase(database: number): void {
    const { databases } = this.env.settings;
    if (database >= databases && database !== TOKEN_DATABASE)
      throw new CommandError(
        `ERR A key is in database ${database}, and the option databases is ${databases}; raise it on every node`,
      );
  }

  /** The sender has checked this, unless it is of the first release or has a backup that that one took. */
  private requireLevelOf(items: readonly Buffer[]): void {
    const { featureLevel } = this.state;
    if (featureLevel >= DATA_LEVEL) return;
    const meter = new LevelMeter();
    for (const bytes of items) orMalformed(() => meter.add(bytes));
    const refusal = levelRefusal('The data', meter.level, featureLevel);
    if (refusal) throw new CommandError(`ERR ${refusal}`);
  }

  /** A restore must not evict what it has just stored, so it stops at `maxmemory` under every policy. */
  private makeRoom({ length }: Buffer): void {
    const { keyspace, partials, executor } = this.state;
    if (keyspace.isFull) throw new CommandError('OOM The keyspace of this shardgroup is at its maximum size');
    if (!executor.hasRoomFor(length, partials.usedBytes, this.env.clock.wallMs()))
      throw new CommandError("OOM The shardgroup has no room within its maxmemory, or within its leader's memory");
  }

  private change(step: LoadChange['step'], name: string, bytes?: Buffer): void {
    this.batcher.change({ type: 'load', step, name }, bytes);
    const nowMs = this.env.clock.monotonicMs();
    if (step === 'drop') this.heardAtMs.delete(name);
    else if (step === 'part') this.heardAtMs.set(name, nowMs);
    if (step !== 'drop' && this.job !== undefined) this.heardAtMs.set(JOB + this.job, nowMs);
  }
}
