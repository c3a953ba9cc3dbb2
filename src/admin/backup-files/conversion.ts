import { DATABASES_LEVEL } from '../../../shardgroups/databases.js';
import { FIRST_FEATURE_LEVEL, NEWER_VALUES_LEVEL } from '../../../shardgroups/feature-level.js';
import { keySlot, rangeAt, SLOT_COUNT, type SlotRange, slotsIn } from '../../../shardgroups/slots.js';
import type { Piece } from '../../cluster/backups/pieces.js';
import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import { MAX_TOTAL_BYTES } from '../../lua/catalog.js';
import { RdbError } from '../../rdb/errors.js';
import { type FileKey, type FileValueSink, type FileVisitor, RdbFileReader } from '../../rdb/file-reader.js';
import type { RdbFile } from '../../rdb/file-source.js';
import { type ConversionHost, ConvertedValue } from './converted-value.js';
import { type Loss, Losses } from './losses.js';
import { conversionHosts, convertingSink, DISCARD } from './value-sinks.js';

/** A script or library counts as this much at least, so that the limit on their bytes also bounds their number. */
const MIN_CATALOG_PIECE_BYTES = 2048;

/** What a script or a library counts for in `requireCatalogRoom`. */
export const catalogBytesOf = ({ length }: Buffer): number => Math.max(length, MIN_CATALOG_PIECE_BYTES);

export function requireCatalogRoom(bytes: number): void {
  if (bytes > 2 * MAX_TOTAL_BYTES) throw new RdbError('it has more scripts and libraries than a shardgroup can hold');
}

/** What the converted data may need. Whatever needs more is a loss. */
export interface Destination {
  readonly featureLevel: number;
  readonly databases: number;
  /** The one database of the source that is wanted. It becomes database 0. */
  readonly onlyDatabase?: number | undefined;
}

/** A value that a node's keyspace holds. */
export interface StoredValue {
  /** Whether `items` gives all of it that is still alive, in a form that a group of this level reads. */
  isFitFor(featureLevel: number): boolean;
  /** Its key and itself in the chunk format, marked with this database. */
  items(database: number): Iterable<Buffer>;
  readInto(sink: FileValueSink): void;
}

/** Takes the data of one server. */
export interface SourceVisitor extends FileVisitor {
  storedValue(key: FileKey, value: StoredValue): void;
}

/** Turns Redis's data into the chunk format, and keeps account of what that leaves behind. */
export class Conversion {
  keys = 0;
  /** Keys that Redis would not load either: past their deadline, or without a member. */
  voidKeys = 0;
  /** What a destination must have to take all that any can. Consumers' active times are not worth a level. */
  readonly needs = { featureLevel: FIRST_FEATURE_LEVEL, databases: 1 };
  /** Slots in which several files have keys. Only there can one file's key replace another's. */
  readonly sharedSlots = new Set<number>();
  readonly catalog: Piece[] = [];
  readonly #losses = new Losses();
  readonly #hostOf: (database: number) => ConversionHost;
  /** For each slot, the number of the last file that had a key in it. */
  readonly #fileBySlot = new Uint32Array(SLOT_COUNT);
  #files = 0;
  #catalogBytes = 0;
  /** For each slot, 1 if the node of the latest file does not serve it. */
  #isUnserved: Uint8Array | undefined;

  constructor(
    private readonly write: (bytes: Buffer) => void,
    private readonly destination: Destination,
    private readonly nowMs: number,
  ) {
    this.#hostOf = conversionHosts(write);
  }

  get losses(): Loss[] {
    return this.#losses.all;
  }

  /** Converts an RDB file. Returns false if it has no checksum. */
  add(file: RdbFile, slots?: readonly SlotRange[]): boolean {
    return new RdbFileReader(file, this.begin(slots)).read();
  }

  /** Begins the next server's data. `slots` are those that it serves, in a cluster. */
  begin(slots?: readonly SlotRange[]): SourceVisitor {
    const losses = this.#losses;
    this.#files++;
    this.#isUnserved = slots && Uint8Array.from({ length: SLOT_COUNT }, (_, slot) => Number(!rangeAt(slots, slot)));
    return {
      value: (key) => (this.#isWanted(key) ? this.#sinkFor(key) : DISCARD),
      storedValue: (key, value) => this.#isWanted(key) && this.#addStored(key, value),
      foreignValue: (key, what) => this.#isWanted(key) && losses.add(`keys that hold ${what}`, key.key),
      keyMetadata: ({ key }, name) =>
        losses.add(`a module's metadata of the class ${name}, on keys that are copied without it`, key),
      moduleData: (name) => losses.add(`auxiliary data of the module type ${name}`),
      slotImport: (_, arriving) => {
        this.#isUnserved ??= new Uint8Array(SLOT_COUNT);
        for (const slot of slotsIn(arriving)) this.#isUnserved[slot] = 1;
      },
      library: (bytes) => this.#addToCatalog('library', bytes),
      script: (bytes) => this.#addToCatalog('script', bytes),
    };
  }

  #isWanted({ database, key, deadlineMs }: FileKey): boolean {
    const { onlyDatabase = database } = this.destination;
    if (database !== onlyDatabase) this.#losses.add(`keys of database ${database}`, key);
    else if (this.#isUnserved?.[keySlot(key, 0, key.length)])
      this.#losses.add('keys on a node that does not serve their slot', key);
    else if (deadlineMs !== undefined && deadlineMs < this.nowMs) this.voidKeys++;
    else if (!this.#hasDatabase(this.#placeOf(database))) this.#losses.add(`keys of database ${database}`, key);
    else return true;
    return false;
  }

  #placeOf(database: number): number {
    return this.destination.onlyDatabase === undefined ? database : 0;
  }

  #hasDatabase(database: number): boolean {
    if (database === 0) return true;
    const { needs, destination } = this;
    this.#needLevel(DATABASES_LEVEL);
    needs.databases = Math.max(needs.databases, database + 1);
    return destination.featureLevel >= DATABASES_LEVEL && database < destination.databases;
  }

  #needLevel(featureLevel: number): void {
    this.needs.featureLevel = Math.max(this.needs.featureLevel, featureLevel);
  }

  #sinkFor({ database, key, deadlineMs = NO_DEADLINE }: FileKey): FileValueSink {
    const value = new ConvertedValue(this.#hostOf(this.#placeOf(database)), key, deadlineMs);
    return convertingSink(value, this.destination.featureLevel, this.nowMs, (isWritten, losses) => {
      if (isWritten) this.#count(key);
      else this.voidKeys++;
      for (const what of losses) {
        this.#needLevel(NEWER_VALUES_LEVEL);
        this.#losses.add(what, key);
      }
    });
  }

  #addStored(key: FileKey, value: StoredValue): void {
    if (value.isFitFor(this.destination.featureLevel)) {
      for (const bytes of value.items(this.#placeOf(key.database))) this.write(bytes);
      this.#count(key.key);
      return;
    }
    const sink = this.#sinkFor(key);
    value.readInto(sink);
    sink.end();
  }

  #count(key: Buffer): void {
    const slot = keySlot(key, 0, key.length);
    if (this.#fileBySlot[slot] && this.#fileBySlot[slot] !== this.#files) this.sharedSlots.add(slot);
    this.#fileBySlot[slot] = this.#files;
    this.keys++;
  }

  /** Each node of a cluster has the same libraries. */
  #addToCatalog(kind: 'library' | 'script', bytes: Buffer): void {
    if (this.catalog.some((piece) => piece.kind === kind && piece.bytes.equals(bytes))) return;
    this.#catalogBytes += catalogBytesOf(bytes);
    requireCatalogRoom(this.#catalogBytes);
    this.catalog.push({ kind, bytes: Buffer.from(bytes) });
  }
}
