import { type Int64, toInt64 } from '../protocol/int64.js';
import { MAX_STRING_BYTES } from '../protocol/limits.js';
import { AppendOnlyFileError, EmptyCollectionError, RdbError } from './errors.js';
import { FileSource, type RdbFile } from './file-source.js';
import { NEWEST_VERSION, OPCODE, TYPE } from './format.js';
import { ValueReader, type ValueSink } from './value-reader.js';

const SIGNATURE_BYTES = 9;
/** `redis-cli --rdb -` leaves the random mark that ends a diskless transfer. */
const MARK_BYTES = 40;
const FIRST_CHECKSUMMED_VERSION = 5;
/** How many lengths follow an opcode that tells nothing about the data. */
const HINT_LENGTHS = { [OPCODE.idleTime]: 1, [OPCODE.databaseSizes]: 2, [OPCODE.slotSizes]: 3 };
/** How Redis marks the snapshot that an append-only file starts from: since 7.0, and before. */
const APPEND_ONLY_FIELDS = ['aof-base', 'aof-preamble'];
/** A command, a timestamp, or a line of the manifest. */
const APPEND_ONLY_START = /^(\*\d+\r\n|#TS:|file )/;
/** More than any name that is looked for. */
const MAX_FIELD_NAME_BYTES = 32;
const MODULE_NAME_DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';
const MODULE_ITEM = { end: 0, signed: 1, unsigned: 2, float: 3, double: 4, string: 5 } as const;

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

/** Reads an RDB file of Redis up to 7.4, or of Valkey 8. */
export class RdbFileReader {
  readonly #input: FileSource;
  readonly #values: FileValueReader;
  #database = 0;
  #deadlineMs: Int64 | undefined;

  constructor(
    file: RdbFile,
    private readonly visitor: FileVisitor,
  ) {
    this.#input = new FileSource(file);
    this.#values = new FileValueReader(this.#input, { maxBytes: MAX_STRING_BYTES });
  }

  /**
   * Throws RdbError unless the file is sound, by when the visitor may have seen much of it. Returns false if it has no
   * checksum, as under `rdbchecksum no`.
   */
  read(): boolean {
    const input = this.#input;
    try {
      const version = this.#version();
      for (let opcode = input.byte(); opcode !== OPCODE.end; opcode = input.byte()) this.#record(opcode);
      const { checksum } = input;
      const stated = version >= FIRST_CHECKSUMMED_VERSION ? input.take(8).readBigUInt64LE() : 0n;
      input.expect(stated === 0n || stated === checksum, 'has a wrong checksum');
      const isAtEnd = input.remaining === 0;
      const hasMark = input.remaining === MARK_BYTES && /^[0-9a-f]+$/.test(input.take(MARK_BYTES).toString('latin1'));
      if (!hasMark && !isAtEnd) throw new AppendOnlyFileError('goes on after its end, as an append-only file does');
      return stated !== 0n;
    } catch (error) {
      if (error instanceof AppendOnlyFileError || !(error instanceof RdbError)) throw error;
      throw new RdbError(`${error.message} (at byte ${input.at})`);
    }
  }

  #version(): number {
    const input = this.#input;
    const signature = input.take(Math.min(SIGNATURE_BYTES, input.remaining)).toString('latin1');
    input.expect(!signature.startsWith('VALKEY'), 'is from Valkey 9 or later, and 8 is the newest that can be read');
    if (APPEND_ONLY_START.test(signature))
      throw new AppendOnlyFileError('is an append-only file or its manifest, not an RDB file');
    const version = Number(/^REDIS(\d{4})$/.exec(signature)?.[1] ?? 0);
    input.expect(version > 0, 'is not an RDB file');
    input.expect(version <= NEWEST_VERSION, `has RDB version ${version}, and ${NEWEST_VERSION} is the newest known`);
    return version;
  }

  #record(opcode: number): void {
    const input = this.#input;
    const values = this.#values;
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
        this.#field(values.string().toString('latin1', 0, MAX_FIELD_NAME_BYTES), values.string());
        break;
      case OPCODE.library:
        this.visitor.library(values.string());
        break;
      case OPCODE.libraryBeforeRelease:
        throw new RdbError('it has functions in the form of a release candidate of Redis 7.0');
      case OPCODE.moduleData:
        this.visitor.moduleData(this.#skipModuleItems());
        break;
      default:
        this.#key(opcode);
    }
  }

  #field(name: string, value: Buffer): void {
    if (name === 'lua') this.visitor.script(value);
    // An ordinary snapshot has the field too, as 0.
    if (APPEND_ONLY_FIELDS.includes(name) && value.toString('latin1', 0, 2) !== '0') {
      throw new AppendOnlyFileError(
        `is the base of an append-only file (it has ${name}), and lacks every write since the last rewrite`,
      );
    }
  }

  #key(type: number): void {
    const values = this.#values;
    // Redis takes a deadline of -1 for none.
    const deadlineMs = this.#deadlineMs === -1 ? undefined : this.#deadlineMs;
    const key = { database: this.#database, key: values.string(), deadlineMs };
    this.#deadlineMs = undefined;
    if (type === TYPE.module) {
      this.visitor.foreignValue(key, `the module type ${this.#skipModuleItems()}`);
      return;
    }
    if (type === TYPE.hashZipmap) {
      values.string();
      this.visitor.foreignValue(key, 'a zipmap from before Redis 2.6');
      return;
    }
    const sink = this.visitor.value(key);
    try {
      values.read(type, sink);
    } catch (error) {
      if (!(error instanceof EmptyCollectionError)) throw error;
    }
    sink.end();
  }

  /** Returns the name of the module's type, which is the top 54 bits of its id. */
  #skipModuleItems(): string {
    const input = this.#input;
    const values = this.#values;
    const id = BigInt(values.uint64());
    for (let item = values.length(); item !== MODULE_ITEM.end; item = values.length()) {
      if (item === MODULE_ITEM.signed || item === MODULE_ITEM.unsigned) values.length();
      else if (item === MODULE_ITEM.float || item === MODULE_ITEM.double)
        input.take(item === MODULE_ITEM.float ? 4 : 8);
      else if (item === MODULE_ITEM.string) values.string();
      else input.fail("has an item of an unknown kind in a module's data");
    }
    return Array.from({ length: 9 }, (_, i) => MODULE_NAME_DIGITS[Number((id >> BigInt(58 - 6 * i)) & 63n)]).join('');
  }
}
