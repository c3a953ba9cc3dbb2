import { randomBytes } from 'node:crypto';
import { defaultSettings } from '../../../config/lookup.js';
import { NEWER_VALUES_LEVEL } from '../../../shardgroups/feature-level.js';
import { Admission } from '../../commands/admission.js';
import { Call } from '../../commands/call.js';
import { dumpValue } from '../../commands/data/dumped-value.js';
import { dataCommands } from '../../commands/data-commands.js';
import { acceptsArgumentCount } from '../../commands/definition.js';
import { Evictor } from '../../commands/eviction.js';
import { CommandTable } from '../../commands/table.js';
import { DataLimits } from '../../keyspace/data-limits.js';
import { countDueFields, forEachWithDeadline, isExpiringHash } from '../../keyspace/hashes/expiring-hash-value.js';
import { KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import { writeEndOfParts, writePart } from '../../keyspace/large-value.js';
import { STREAM, STRING } from '../../keyspace/record.js';
import { forEachRef } from '../../keyspace/scan.js';
import { writeKey } from '../../keyspace/snapshot-format.js';
import type { Store } from '../../keyspace/store.js';
import { stringBytes } from '../../keyspace/string-value.js';
import { budgetFor, type MemoryGauge, type MemorySize } from '../../memory/budget.js';
import type { Argv } from '../../protocol/argv.js';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { wrongArity } from '../../protocol/errors.js';
import { MAX_STRING_BYTES } from '../../protocol/limits.js';
import { ReplyWriter } from '../../protocol/reply-writer.js';
import { readPayload } from '../../rdb/payload.js';
import type { ValueSink } from '../../rdb/value-reader.js';
import type { SourceVisitor, StoredValue } from '../backup-files/conversion.js';
import { formatBytes } from '../printing/output.js';

const COMMANDS = new CommandTable(dataCommands);
const STEPS_PER_TIDYING = 64;
const STAND_IN_MARK_BYTES = 16;

export interface Memory {
  readonly size: MemorySize;
  readonly gauge: MemoryGauge;
}

/** Field by field, since a payload would be a second copy of the hash, and has a limit. */
function readExpiringHash(keyRef: KeyRef, sink: ValueSink): void {
  sink.expiringHash();
  forEachWithDeadline(keyRef, ({ bytes, keyStart, keyEnd, valueStart, valueEnd }, deadlineMs) => {
    const [field, value] = [bytes.subarray(keyStart, keyEnd), bytes.subarray(valueStart, valueEnd)];
    if (deadlineMs === NO_DEADLINE) sink.hashField(field, value);
    else sink.expiringField(field, value, deadlineMs);
  });
}

/** The keys of a replay, in a keyspace that has a node's limits on memory and no clock that expires anything. */
export class ReplayedKeys {
  readonly keyspace: Keyspace;
  database = 0;
  readonly #call: Call;
  readonly #limits: DataLimits;
  readonly #admission: Admission;
  readonly #reply = new ReplyWriter();
  readonly #out = new ByteWriter();
  readonly #standInMark = randomBytes(STAND_IN_MARK_BYTES);
  #steps = 0;

  constructor(
    { size, gauge }: Memory,
    private readonly nowMs: number,
  ) {
    const settings = { ...defaultSettings(), protoMaxBulkLen: MAX_STRING_BYTES };
    const stats = { keyspaceHits: 0, keyspaceMisses: 0, expiredKeys: 0, expiredFields: 0, evictedKeys: 0 };
    const budget = budgetFor(size);
    this.keyspace = new Keyspace(Math.random, budget);
    this.#call = new Call(this.keyspace, settings, stats, () => {});
    this.#limits = new DataLimits(settings, budget, gauge);
    this.#admission = new Admission(this.#call, this.#limits, new Evictor(this.#call, settings, stats, this.#limits));
    // A node lets a replay grow as it will, since the leader has checked it.
    this.keyspace.context.beforeGrowth = (added) => {
      if (this.#limits.isOverCeiling(this.keyspace, added)) throw this.#outOfMemory();
    };
  }

  /** Takes the chunk format. */
  load(chunk: Buffer): void {
    this.keyspace.loadChunk(chunk);
    this.#afterStep();
  }

  /**
   * A string to keep in the place of a value that cannot be held, so that the commands on any key still rename, copy,
   * expire or delete it. `what` completes "keys that hold…".
   */
  standInFor(what: string): Buffer {
    return Buffer.concat([this.#standInMark, Buffer.from(what)]);
  }

  /** False if it is no data command. Throws CommandError if it fails. */
  run(argv: Argv): boolean {
    const command = COMMANDS.find(argv);
    if (!command) return false;
    if (!acceptsArgumentCount(command, argv.count)) throw wrongArity(command.name);
    // Only a leader makes a HyperLogLog dense when Redis would. At the time 0 no key is overdue for it either.
    this.perform(argv, command.run, command.group === 'hyperloglog');
    return true;
  }

  /** Does `work` as the command `argv`. */
  perform(argv: Argv, work: (call: Call) => void, asLeader = false): void {
    const call = this.#call;
    call.enter(asLeader ? 'lead' : 'replay', asLeader ? 0 : this.nowMs);
    call.select(this.database);
    call.begin(argv, this.#reply);
    work(call);
    call.end();
    if (asLeader) call.effects.truncate(0);
    this.#reply.truncate(0);
    this.#afterStep();
  }

  /** Shows the visitor every key, overdue or not. */
  visit(visitor: SourceVisitor): void {
    const keyRef = new KeyRef();
    this.#call.enter('replay', this.nowMs);
    for (const store of this.keyspace.stores) {
      const value = this.#valueAt(store, keyRef);
      forEachRef(store, (ref) => {
        store.view(keyRef, ref);
        const key = {
          database: store.database,
          key: keyRef.key.subarray(keyRef.keyStart, keyRef.keyEnd),
          deadlineMs: keyRef.deadlineMs === NO_DEADLINE ? undefined : keyRef.deadlineMs,
        };
        const foreign = this.#standsFor(keyRef);
        if (foreign) visitor.foreignValue(key, foreign);
        else visitor.storedValue(key, value);
      });
    }
  }

  #standsFor(keyRef: KeyRef): string | undefined {
    if (keyRef.type !== STRING || keyRef.isLarge || keyRef.packedLength <= STAND_IN_MARK_BYTES) return undefined;
    const bytes = stringBytes(keyRef);
    const isMarked = this.#standInMark.equals(bytes.subarray(0, STAND_IN_MARK_BYTES));
    return isMarked ? bytes.toString('utf8', STAND_IN_MARK_BYTES) : undefined;
  }

  /** Whichever value `keyRef` shows. */
  #valueAt(store: Store, keyRef: KeyRef): StoredValue {
    const call = this.#call;
    const out = this.#out;
    return {
      isFitFor: (featureLevel) =>
        featureLevel < NEWER_VALUES_LEVEL
          ? keyRef.type !== STREAM && !isExpiringHash(keyRef)
          : !isExpiringHash(keyRef) || countDueFields(keyRef, this.nowMs) === 0,
      *items(database) {
        keyRef.database = database;
        const parts = writeKey(out, store, keyRef);
        for (const part of parts ?? []) {
          writePart(out, part);
          yield out.take();
        }
        if (parts) writeEndOfParts(out);
        yield out.take();
      },
      readInto(sink) {
        call.select(store.database);
        if (isExpiringHash(keyRef)) readExpiringHash(keyRef, sink);
        else readPayload(dumpValue(call, keyRef), sink, { maxBytes: MAX_STRING_BYTES });
      },
    };
  }

  #afterStep(): void {
    if (++this.#steps % STEPS_PER_TIDYING === 0) this.keyspace.tidy();
    if (!this.#admission.hasRoomFor(0, 0, Date.now())) throw this.#outOfMemory();
  }

  #outOfMemory(): Error {
    const { usedBytes, heapBytes } = this.keyspace;
    const { dataBytes, dataHeapBytes } = this.#limits.budget;
    return new Error(
      `there is not enough memory to replay it. So far its data takes ${formatBytes(usedBytes)} (${formatBytes(heapBytes)} of JavaScript heap), and an idle machine like this one has room for ${formatBytes(dataBytes)} (${formatBytes(dataHeapBytes)}). Run this on a larger one, or start Redis on these files and import with --from`,
    );
  }
}
