import { toUint64, type Uint64 } from '../protocol/stream-id.js';
import { intsetEntries, listpackEntries, ziplistEntries } from './containers.js';
import { EmptyCollectionError, RdbError } from './errors.js';
import { EXPIRING_HASH_TYPES, LAST_SHARED_TYPE, LENGTH_64_BITS, TYPE, VALKEY_TYPE, VERSION } from './format.js';
import { STREAM_TYPES, StreamReader, type StreamSink } from './stream-reader.js';
import { StringReader } from './string-reader.js';

/** Takes a value piece by piece. Bytes may be views of the input. A method returns false for a duplicate. */
export interface ValueSink {
  string(bytes: Buffer): void;
  listElement(element: Buffer): void;
  setMember(member: Buffer): boolean;
  hashField(field: Buffer, value: Buffer): boolean;
  sortedSetMember(member: Buffer, score: number): boolean;
  /** Begins a stream. */
  stream(): StreamSink;
}

/** A member costs far more work than a byte, so beyond one for each byte of input it counts as this many. */
const BYTES_PER_MEMBER = 16;
/** The shortest entry of a stream has this many items in its listpack. */
const STREAM_ITEMS_PER_MEMBER = 5;

const UNSUPPORTED_TYPES = [
  ['module values', [TYPE.moduleBeforeRelease, TYPE.module]],
  ['zipmaps from before Redis 2.6', [TYPE.hashZipmap]],
  ['hashes whose fields have a time to live', EXPIRING_HASH_TYPES],
  ['arrays', [TYPE.array]],
] as const;
const UNSUPPORTED_VALKEY_TYPES = [['hashes whose fields have a time to live', [VALKEY_TYPE.expiringHash]]] as const;

const PLAIN_NODE = 1;
const PACKED_NODE = 2;
const SPECIAL_SCORES = new Map([
  [253, Number.NaN],
  [254, Number.POSITIVE_INFINITY],
  [255, Number.NEGATIVE_INFINITY],
]);
const MAX_SCORE_CHARS = 255;
const SCORE = /^[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|Infinity)$/i;

function unreadableType(type: number, names: readonly (readonly [string, readonly number[]])[]): RdbError {
  const unsupported = names.find(([, types]) => types.some((known) => known === type));
  return new RdbError(unsupported ? `${unsupported[0]} are not supported` : `the type ${type} is unknown`);
}

function parseScore(bytes: Buffer): number {
  const text = bytes.length > MAX_SCORE_CHARS ? '' : bytes.toString('latin1').replace(/inf(inity)?$/i, 'Infinity');
  return SCORE.test(text) ? Number(text) : Number.NaN;
}

/** Reads values in any encoding that Redis 5 to 8.8 or Valkey writes. No count is believed before its bytes are seen. */
export class ValueReader extends StringReader {
  /** Of the payload or the file. It says whose meaning the later types have. */
  version: number = VERSION.redis70;
  /** Of the value that is being read. */
  #sink!: ValueSink;
  #memberCount = 0;
  readonly #collections = new Map<number, () => void>([
    [TYPE.list, () => this.#list(this.#strings(1))],
    [TYPE.listZiplist, () => this.#list(ziplistEntries(this.string()))],
    [TYPE.listOfZiplists, () => this.#repeat(() => this.#list(ziplistEntries(this.string())))],
    [TYPE.listOfListpacks, () => this.#repeat(() => this.#list(this.#listNode()))],
    [TYPE.set, () => this.#set(this.#strings(1))],
    [TYPE.setIntset, () => this.#set(intsetEntries(this.string()))],
    [TYPE.setListpack, () => this.#set(listpackEntries(this.string()))],
    [TYPE.hash, () => this.#hash(this.#strings(2))],
    [TYPE.hashZiplist, () => this.#hash(ziplistEntries(this.string()))],
    [TYPE.hashListpack, () => this.#hash(listpackEntries(this.string()))],
    [TYPE.sortedSet, () => this.#repeat(() => this.#scored(this.string(), this.input.take(8).readDoubleLE()))],
    [TYPE.sortedSetWithTextScores, () => this.#repeat(() => this.#scored(this.string(), this.#textScore()))],
    [TYPE.sortedSetZiplist, () => this.#sortedSet(ziplistEntries(this.string()))],
    [TYPE.sortedSetListpack, () => this.#sortedSet(listpackEntries(this.string()))],
  ]);

  /** If this throws, the sink may have been given a part of the value. */
  read(type: number, sink: ValueSink): void {
    this.#sink = sink;
    this.expandedBytes = 0;
    this.#memberCount = 0;
    if (this.version === VERSION.valkey9 && type > LAST_SHARED_TYPE)
      throw unreadableType(type, UNSUPPORTED_VALKEY_TYPES);
    if (type === TYPE.string) {
      this.#sink.string(this.string());
      return;
    }
    if (STREAM_TYPES.includes(type)) {
      this.#stream(type);
      return;
    }
    const readCollection = this.#collections.get(type);
    if (!readCollection) throw unreadableType(type, UNSUPPORTED_TYPES);
    readCollection();
    if (this.#memberCount === 0) throw new EmptyCollectionError('the collection is empty');
  }

  /** A length that must be exact. */
  uint64(): Uint64 {
    const first = this.input.byte();
    return first === LENGTH_64_BITS ? toUint64(this.input.take(8).readBigUInt64BE()) : this.length(first);
  }

  /** Fields that entries share are stored once, so they expand as a compressed string does. */
  #stream(type: number): void {
    const { input, limit } = this;
    let repeatedBytes = 0;
    let items = 0;
    new StreamReader(type, input, this, this.#sink.stream()).read({
      onItem: () => {
        if (++items % STREAM_ITEMS_PER_MEMBER === 0) this.#count(true);
      },
      onRepeat: (bytes) => {
        repeatedBytes += bytes;
        const maxBytes = limit.maxBytes + BYTES_PER_MEMBER * input.at;
        if (repeatedBytes > maxBytes) input.fail(`expands to more than ${maxBytes} bytes`);
      },
    });
  }

  /** Each round takes at least a byte, so a false count ends with the input. */
  #repeat(round: () => void): void {
    for (let left = this.length(); left > 0; left--) round();
  }

  *#strings(perCount: number): Generator<Buffer> {
    for (let left = this.length() * perCount; left > 0; left--) yield this.string();
  }

  #listNode(): Iterable<Buffer> {
    const kind = this.length();
    this.input.expect(kind === PLAIN_NODE || kind === PACKED_NODE, 'has a list node of an unknown kind');
    return kind === PLAIN_NODE ? [this.string()] : listpackEntries(this.string());
  }

  #textScore(): number {
    const length = this.input.byte();
    return SPECIAL_SCORES.get(length) ?? parseScore(this.input.take(length));
  }

  #list(elements: Iterable<Buffer>): void {
    for (const element of elements) {
      this.#sink.listElement(element);
      this.#count(true);
    }
  }

  #set(members: Iterable<Buffer>): void {
    for (const member of members) this.#count(this.#sink.setMember(member));
  }

  #hash(entries: Iterable<Buffer>): void {
    forEachPair(entries, (field, value) => this.#count(this.#sink.hashField(field, value)));
  }

  #sortedSet(entries: Iterable<Buffer>): void {
    forEachPair(entries, (member, score) => this.#scored(member, parseScore(score)));
  }

  #scored(member: Buffer, score: number): void {
    if (Number.isNaN(score)) throw new RdbError('a score is not a number');
    this.#count(this.#sink.sortedSetMember(member, score));
  }

  #count(isNew: boolean): void {
    if (!isNew) throw new RdbError('a member or field occurs twice');
    const maxMembers = this.input.at + Math.floor(this.limit.maxBytes / BYTES_PER_MEMBER);
    if (++this.#memberCount > maxMembers) this.input.fail(`expands to more than ${maxMembers} members`);
  }
}

function forEachPair(entries: Iterable<Buffer>, visit: (first: Buffer, second: Buffer) => void): void {
  let first: Buffer | undefined;
  for (const entry of entries) {
    if (first) visit(first, entry);
    first = first ? undefined : entry;
  }
  if (first) throw new RdbError('the last field or member has no value');
}
