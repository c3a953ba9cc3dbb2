import { Config } from '../../../config/config.js';
import { keySlot, rangeAt, SLOT_COUNT, type SlotRange } from '../../../shardgroups/slots.js';
import type { Piece } from '../../cluster/backups/pieces.js';
import { NO_DEADLINE } from '../../keyspace/key-ref.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import { MAX_TOTAL_BYTES } from '../../lua/catalog.js';
import { RdbError } from '../../rdb/errors.js';
import { type FileKey, type FileValueSink, type FileVisitor, RdbFileReader } from '../../rdb/file-reader.js';
import type { RdbFile } from '../../rdb/file-source.js';
import { type ConversionHost, ConvertedValue } from './converted-value.js';

const MAX_EXAMPLES = 5;
const MAX_EXAMPLE_BYTES = 100;
const MAX_KINDS_OF_LOSS = 100;
/** A script or library counts as this much at least, so that the limit on their bytes also bounds their number. */
const MIN_CATALOG_PIECE_BYTES = 2048;

/** One kind of thing that cannot be carried. */
export interface Loss {
  readonly what: string;
  count: number;
  /** The first few keys. */
  readonly examples: string[];
}

const accept = (): boolean => true;

const DISCARD: FileValueSink = {
  string: accept,
  listElement: accept,
  setMember: accept,
  hashField: accept,
  expiringHash: accept,
  expiringField: accept,
  sortedSetMember: accept,
  stream: () => ({
    entry: accept,
    counters: accept,
    group: accept,
    pending: accept,
    consumer: accept,
    consumerPending: accept,
    released: accept,
    producerLimits: accept,
    receipt: accept,
    producerCounters: accept,
  }),
  end: accept,
};

/** Turns RDB files into the chunk format, and keeps account of what that leaves behind. */
export class Conversion {
  keys = 0;
  /** Keys that Redis would not load either: past their deadline, or without a member. */
  voidKeys = 0;
  /** Slots in which several files have keys. Only there can one file's key replace another's. */
  readonly sharedSlots = new Set<number>();
  readonly catalog: Piece[] = [];
  readonly #losses = new Map<string, Loss>();
  readonly #host: ConversionHost;
  /** For each slot, the number of the last file that had a key in it. */
  readonly #fileBySlot = new Uint32Array(SLOT_COUNT);
  #files = 0;
  #catalogBytes = 0;

  constructor(
    write: (bytes: Buffer) => void,
    private readonly database: number,
    private readonly nowMs: number,
  ) {
    const store = new Keyspace(Math.random).storeOf(0);
    this.#host = { store, settings: Config.from({}).values, expectWork() {}, expectBytes() {}, write };
  }

  get losses(): Loss[] {
    return [...this.#losses.values()];
  }

  /** `slots` are those that the file's node serves, in a cluster. Returns false if the file has no checksum. */
  add(file: RdbFile, slots?: readonly SlotRange[]): boolean {
    this.#files++;
    const visitor: FileVisitor = {
      value: (key) => (this.#isWanted(key, slots) ? this.#sinkFor(key) : DISCARD),
      foreignValue: (key, what) => this.#isWanted(key, slots) && this.#lose(`keys that hold ${what}`, key.key),
      moduleData: (name) => this.#lose(`auxiliary data of the module type ${name}`),
      library: (bytes) => this.#addToCatalog('library', bytes),
      script: (bytes) => this.#addToCatalog('script', bytes),
    };
    return new RdbFileReader(file, visitor).read();
  }

  #isWanted({ database, key, deadlineMs }: FileKey, slots: readonly SlotRange[] | undefined): boolean {
    if (database !== this.database) this.#lose(`keys of database ${database}`, key);
    else if (slots && !rangeAt(slots, keySlot(key, 0, key.length)))
      this.#lose('keys on a node that does not serve their slot', key);
    else if (deadlineMs !== undefined && deadlineMs < this.nowMs) this.voidKeys++;
    else return true;
    return false;
  }

  #sinkFor({ key, deadlineMs = NO_DEADLINE }: FileKey): FileValueSink {
    const value = new ConvertedValue(this.#host, key, deadlineMs);
    const slot = keySlot(key, 0, key.length);
    if (this.#fileBySlot[slot] && this.#fileBySlot[slot] !== this.#files) this.sharedSlots.add(slot);
    this.#fileBySlot[slot] = this.#files;
    return {
      string: (bytes) => value.string(bytes),
      listElement: (element) => value.listElement(element),
      setMember: (member) => value.setMember(member),
      hashField: (field, bytes) => value.hashField(field, bytes),
      sortedSetMember: (member, score) => value.sortedSetMember(member, score),
      stream: () => value.stream(),
      expiringHash: () => value.expiringHash(),
      expiringField: (field, bytes, dueMs) => dueMs < this.nowMs || value.expiringField(field, bytes, dueMs),
      end: () => {
        if (value.finish()) this.keys++;
        else this.voidKeys++;
      },
    };
  }

  /** Each node of a cluster has the same libraries. */
  #addToCatalog(kind: 'library' | 'script', bytes: Buffer): void {
    if (this.catalog.some((piece) => piece.kind === kind && piece.bytes.equals(bytes))) return;
    this.#catalogBytes += Math.max(bytes.length, MIN_CATALOG_PIECE_BYTES);
    if (this.#catalogBytes > 2 * MAX_TOTAL_BYTES)
      throw new RdbError('it has more scripts and libraries than a shardgroup can hold');
    this.catalog.push({ kind, bytes: Buffer.from(bytes) });
  }

  #lose(kind: string, key?: Buffer): void {
    const what = this.#losses.has(kind) || this.#losses.size < MAX_KINDS_OF_LOSS ? kind : 'things of further kinds';
    const loss = this.#losses.get(what) ?? { what, count: 0, examples: [] };
    this.#losses.set(what, loss);
    loss.count++;
    if (key && loss.examples.length < MAX_EXAMPLES) loss.examples.push(key.toString('utf8', 0, MAX_EXAMPLE_BYTES));
  }
}
