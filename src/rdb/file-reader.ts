import { SLOT_COUNT, type SlotRange } from '../../shardgroups/slots.js';
import { type Int64, toInt64 } from '../protocol/int64.js';
import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { EmptyCollectionError, RdbError } from './errors.js';
import { readFieldName, readSignature } from './file-header.js';
import { FileSource, type RdbFile } from './file-source.js';
import { skipForeignValue, skipKeyMetadata, skipModuleValue } from './foreign-data.js';
import { OPCODE, VALKEY_OPCODE, VERSION } from './format.js';
import { ValueReader, type ValueSink } from './value-reader.js';

/** `redis-cli --rdb -` leaves the random mark that ends a diskless transfer. */
const MARK_BYTES = 40;
const FIRST_CHECKSUMMED_VERSION = 5;
/** How many lengths follow an opcode that tells nothing about the data. */
const HINT_LENGTHS = { [OPCODE.idleTime]: 1, [OPCODE.databaseSizes]: 2, [OPCODE.slotSizes]: 3 };
/** The end of how Redis 8.4 and later describe an atomic migration into the node: its direction, state and slots. */
const SLOT_IMPORT = /:import:[^:]*:([-\d ]+)$/;
/** Enough for every slot by itself. */
const MAX_SLOT_IMPORT_BYTES = 256 * 1024;
/** Valkey's have 40. */
export const MAX_IMPORT_NAME_BYTES = 128;

export interface FileKey {
  readonly database: number;
  readonly key: Buffer;
  readonly deadlineMs: Int64 | undefined;
}

export interface FileValueSink extends ValueSink {
  /** The value is whole. It may have been given no member. */
  end(): void;
}

export interface FileVisitor {
  value(key: FileKey): FileValueSink;
  /** A key whose value can only be skipped. `what` completes "keys that hold…". */
  foreignValue(key: FileKey, what: string): void;
  moduleData(moduleName: string): void;
  /** Precedes the value of a key to which a module has attached something, which can only be skipped. */
  keyMetadata(key: FileKey, className: string): void;
  /**
   * Slots that were on their way to the node, so that its keys in them are an unfinished copy. It precedes the keys.
   * Valkey logs the end of the migration under `name`. Redis logs none.
   */
  slotImport(name: string | undefined, slots: readonly SlotRange[]): void;
  library(code: Buffer): void;
  /** Before Redis 7.0, a file that is meant for a replica has the cached scripts. */
  script(source: Buffer): void;
}

/** The limit on what compressed strings expand to holds for each alone, since a value is never held whole. */
class FileValueReader extends ValueReader {
  override string(): Buffer {
    this.expandedBytes = 0;
    return super.string();
  }
}

/**
 * Reads an RDB file of Redis up to 8.8, or of Valkey up to 9.1. It throws RdbError unless the file is sound, by when the
 * visitor may have seen much of it.
 */
export class RdbFileReader {
  readonly #input: FileSource;
  readonly #values: FileValueReader;
  #database = 0;
  // These two are for the next key.
  #deadlineMs: Int64 | undefined;
  #metadataClasses: readonly string[] = [];

  constructor(
    file: RdbFile,
    private readonly visitor: FileVisitor,
  ) {
    this.#input = new FileSource(file);
    this.#values = new FileValueReader(this.#input, { maxBytes: MAX_STRING_BYTES });
  }

  /** Reads the whole file. Returns false if it has no checksum, as under `rdbchecksum no`. */
  read(): boolean {
    const input = this.#input;
    const { hasChecksum } = this.readPreamble();
    const isAtEnd = input.remaining === 0;
    const hasMark = input.remaining === MARK_BYTES && /^[0-9a-f]+$/.test(input.take(MARK_BYTES).toString('latin1'));
    if (!hasMark && !isAtEnd)
      throw new RdbError('it goes on after its end, and lacks the mark that an append-only file has');
    return hasChecksum;
  }

  /** Reads the snapshot that a file starts with, and says where that ends. */
  readPreamble(): { hasChecksum: boolean; end: number } {
    const input = this.#input;
    try {
      const version = readSignature(input);
      this.#values.version = version;
      for (let opcode = input.byte(); opcode !== OPCODE.end; opcode = input.byte()) this.#record(opcode);
      const { checksum } = input;
      const stated = version >= FIRST_CHECKSUMMED_VERSION ? input.take(8).readBigUInt64LE() : 0n;
      input.expect(stated === 0n || stated === checksum, 'has a wrong checksum');
      return { hasChecksum: stated !== 0n, end: input.at };
    } catch (error) {
      throw error instanceof RdbError ? new RdbError(`${error.message} (at byte ${input.at})`) : error;
    }
  }

  get #isValkey(): boolean {
    return this.#values.version === VERSION.valkey9;
  }

  #record(opcode: number): void {
    const input = this.#input;
    const values = this.#values;
    if (this.#isValkey && opcode === VALKEY_OPCODE.slotImport) {
      this.#valkeySlotImport();
      return;
    }
    switch (opcode) {
      case OPCODE.deadlineMs:
        this.#deadlineMs = toInt64(BigInt(input.signed(8)));
        break;
      case OPCODE.deadlineSeconds:
        this.#deadlineMs = 1000 * Number(input.signed(4));
        break;
      case OPCODE.database:
        this.#database = values.length();
        break;
      case OPCODE.frequency:
        input.byte();
        break;
      case OPCODE.idleTime:
      case OPCODE.databaseSizes:
      case OPCODE.slotSizes:
        for (let left = HINT_LENGTHS[opcode]; left > 0; left--) values.length();
        break;
      case OPCODE.field:
        this.#field(readFieldName(values), values.string());
        break;
      case OPCODE.library:
        this.visitor.library(values.string());
        break;
      case OPCODE.libraryBeforeRelease:
        throw new RdbError('it has functions in the form of a release candidate of Redis 7.0');
      case OPCODE.moduleData:
        this.visitor.moduleData(skipModuleValue(input, values));
        break;
      case OPCODE.keyMetadata:
        this.#metadataClasses = skipKeyMetadata(input, values);
        break;
      default:
        this.#key(opcode);
    }
  }

  #field(name: string, value: Buffer): void {
    if (name === 'lua') this.visitor.script(value);
    if (name !== 'cluster-asm-task') return;
    const ranges = SLOT_IMPORT.exec(value.toString('latin1', 0, MAX_SLOT_IMPORT_BYTES))?.[1]
      ?.trim()
      .split(' ');
    if (!ranges) return;
    const bounds = ranges.map((range) => range.split('-').map(Number));
    this.visitor.slotImport(
      undefined,
      bounds.map(([start, end = start]) => this.#slotRange(start!, end!)),
    );
  }

  #valkeySlotImport(): void {
    const values = this.#values;
    const name = values.string().toString('latin1', 0, MAX_IMPORT_NAME_BYTES);
    const length = values.length();
    this.#input.expect(length <= SLOT_COUNT, 'has too many ranges of slots');
    this.visitor.slotImport(
      name,
      Array.from({ length }, () => this.#slotRange(values.length(), values.length())),
    );
  }

  #slotRange(start: number, end: number): SlotRange {
    this.#input.expect(start <= end && end < SLOT_COUNT, 'has a false range of slots');
    return { start, end };
  }

  #key(type: number): void {
    const { visitor } = this;
    // Redis takes a deadline of -1 for none.
    const deadlineMs = this.#deadlineMs === -1 ? undefined : this.#deadlineMs;
    const key = { database: this.#database, key: this.#values.string(), deadlineMs };
    for (const name of this.#metadataClasses) visitor.keyMetadata(key, name);
    this.#deadlineMs = undefined;
    this.#metadataClasses = [];
    const foreign = skipForeignValue(type, this.#input, this.#values);
    if (foreign) {
      visitor.foreignValue(key, foreign);
      return;
    }
    const sink = visitor.value(key);
    try {
      this.#values.read(type, sink);
    } catch (error) {
      if (!(error instanceof EmptyCollectionError)) throw error;
    }
    sink.end();
  }
}
