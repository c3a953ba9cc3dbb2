/*
 * Works out the data that Redis would load from its append-only files, by doing as Redis does: it loads the base into a
 * keyspace, and runs each command on that. Nothing expires meanwhile, since the files have a deletion wherever something
 * did expire, and a key that is overdue by now may have got a later deadline further on. So all the data is in memory
 * at once, as it would be in one node.
 */
import { MAX_DATABASES } from '../../../shardgroups/databases.js';
import { DATA_LEVEL } from '../../../shardgroups/feature-level.js';
import { databaseAt } from '../../commands/data/database.js';
import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import type { Argv } from '../../protocol/argv.js';
import { CommandError } from '../../protocol/errors.js';
import { readCommands, type UnfinishedEnd } from '../../rdb/append-only-commands.js';
import { RdbError } from '../../rdb/errors.js';
import { startsWithSnapshot } from '../../rdb/file-header.js';
import { type FileKey, type FileValueSink, type FileVisitor, RdbFileReader } from '../../rdb/file-reader.js';
import type { RdbFile } from '../../rdb/file-source.js';
import type { SourceVisitor } from '../backup-files/conversion.js';
import { ConvertedValue } from '../backup-files/converted-value.js';
import { conversionHosts, convertingSink, DISCARD } from '../backup-files/value-sinks.js';
import { ReplayedCode } from './replayed-code.js';
import { type Memory, ReplayedKeys } from './replayed-keys.js';
import { ReplayedSlots } from './replayed-slots.js';
import { runAsLoaded } from './stream-rewrites.js';

/** No deadline is earlier. */
const BEGINNING_MS = 1;
/** They change nothing that is loaded. */
const PASSING_COMMANDS = ['ping', 'publish', 'spublish'];
const MAX_NAME_BYTES = 64;

export interface ReplayedFile {
  /** Whether it starts with a snapshot that has none. Commands never have one. */
  readonly lacksChecksum: boolean;
  readonly unfinished: UnfinishedEnd | undefined;
}

export class Replay {
  readonly #keys: ReplayedKeys;
  readonly #code = new ReplayedCode();
  readonly #slots: ReplayedSlots;
  readonly #hostOf = conversionHosts((chunk) => this.#keys.load(chunk));

  constructor(
    private readonly visitor: SourceVisitor,
    memory: Memory,
    nowMs: number,
  ) {
    this.#keys = new ReplayedKeys(memory, nowMs);
    this.#slots = new ReplayedSlots(this.#keys.keyspace);
  }

  /** Takes the next file. Throws RdbError if it is damaged, or has a command that cannot be run. */
  add(file: RdbFile): ReplayedFile {
    const preamble = startsWithSnapshot(file) ? new RdbFileReader(file, this.#baseVisitor()).readPreamble() : undefined;
    this.#keys.database = 0;
    const unfinished = readCommands(file, preamble?.end ?? 0, (argv, at) => {
      try {
        this.#run(argv);
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        throw new RdbError(
          `the command ${JSON.stringify(argv.excerpt(0, MAX_NAME_BYTES))} at byte ${at} cannot be replayed: ${error.message.replace(/^ERR /, '')}. Start Redis on these files, and import with --from`,
        );
      }
    });
    return { lacksChecksum: preamble?.hasChecksum === false, unfinished };
  }

  /** Hands the result to the visitor. */
  finish(): void {
    const { visitor } = this;
    for (const [name, slots] of this.#slots.imports) visitor.slotImport(name, slots);
    for (const code of this.#code.libraries.values()) visitor.library(code);
    for (const source of this.#code.scripts.values()) visitor.script(source);
    this.#keys.visit(visitor);
  }

  #run(argv: Argv): void {
    if (argv.is(0, 'select') && argv.count === 2) this.#keys.database = databaseAt(argv, 1, MAX_DATABASES);
    else if (!runAsLoaded(this.#keys, argv) && !this.#code.run(argv) && !this.#slots.run(argv)) {
      if (!PASSING_COMMANDS.includes(argv.keyword(0))) throw new CommandError('it is not supported');
    }
  }

  #baseVisitor(): FileVisitor {
    const { visitor } = this;
    return {
      value: (key) => this.#sinkFor(key),
      foreignValue: (key, what) => {
        const sink = this.#sinkFor(key);
        sink.string(this.#keys.standInFor(what));
        sink.end();
      },
      keyMetadata: (key, name) => visitor.keyMetadata(key, name),
      moduleData: (name) => visitor.moduleData(name),
      // Without a name, the migration may have ended since, and then these keys are the only ones.
      slotImport: (name, slots) => name !== undefined && this.#slots.beginImport(name, slots),
      library: (code) => this.#code.addLibrary(code),
      script: (source) => this.#code.addScript(source),
    };
  }

  #sinkFor({ database, key, deadlineMs }: FileKey): FileValueSink {
    if (database >= MAX_DATABASES)
      throw new RdbError(`it has keys in database ${database}, and no node has more than ${MAX_DATABASES} databases`);
    if (deadlineMs !== undefined && deadlineMs < BEGINNING_MS) return DISCARD;
    const value = new ConvertedValue(this.#hostOf(database), key, deadlineMs ?? NO_DEADLINE);
    return convertingSink(value, DATA_LEVEL, BEGINNING_MS, () => {});
  }
}
