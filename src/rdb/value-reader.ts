import { parseInt64 } from '../protocol/int64.js';
import { toUint64, type Uint64 } from '../protocol/stream-id.js';
import { intsetEntries, listpackEntries, ziplistEntries } from './containers.js';
import { EmptyCollectionError, RdbError } from './errors.js';
import { LAST_SHARED_TYPE, LENGTH_64_BITS, TYPE, VALKEY_TYPE, VERSION } from './format.js';
import { STREAM_TYPES, StreamReader, type StreamSink } from './stream-reader.js';
import { StringReader } from './string-reader.js';

/** Takes a value piece by piece. Bytes may be views of the input. A method returns false for a duplicate. */
export interface ValueSink {
  string(bytes: Buffer): void;
  listElement(element: Buffer): void;
  setMember(member: Buffer): boolean;
  hashField(field: Buffer, value: Buffer): boolean;
  /** Begins a hash whose fields may have deadlines. Those without one then come through `hashField`. */
  expiringHash(): void;
  expiringField(field: Buffer, value: Buffer, deadlineMs: number): boolean;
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
  ['arrays', [TYPE.array]],
] as const;

/** Redis gives a field's deadline 48 bits, and takes 0 for none. Valkey gives it 63, and takes -1. */
const MAX_FIELD_DEADLINE_MS = 2 ** 48 - 1;
const VALKEY_NO_DEADLINE = -1;

const PLAIN_NODE = 1;
const PACKED_NODE = 2;
const SPECIAL_SCORES = new Map([
  [253, Number.NaN],
  [254, Number.POSITIVE_INFINITY],
  [255, Number.NEGATIVE_INFINITY],
]);
const MAX_SCORE_CHARS = 255;
const SCORE = /^[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|Infinity)$/i;

type TypeNames = readonly (readonly [string, readonly number[]])[];

function unreadableType(type: number, names: TypeNames): RdbError {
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
    [TYPE.expiringHashBeforeRelease, () => this.#expiringTable(0)],
    [TYPE.expiringHash, () => this.#expiringTable(Number(this.input.signed(8)) - 1)],
    [TYPE.expiringHashListpackBeforeRelease, () => this.#expiringListpack(false)],
    [TYPE.expiringHashListpack, () => this.#expiringListpack(true)],
    [TYPE.sortedSet, () => this.#repeat(() => this.#scored(this.string(), this.input.take(8).readDoubleLE()))],
    [TYPE.sortedSetWithTextScores, () => this.#repeat(() => this.#scored(this.string(), this.#textScore()))],
    [TYPE.sortedSetZiplist, () => this.#sortedSet(ziplistEntries(this.string()))],
    [TYPE.sortedSetListpack, () => this.#sortedSet(listpackEntries(this.string()))],
  ]);
  readonly #valkeyCollections = new Map<number, () => void>([[VALKEY_TYPE.expiringHash, () => this.#valkeyHash()]]);

  /** If this throws, the sink may have been given a part of the value. */
  read(type: number, sink: ValueSink): void {
    this.#sink = sink;
    this.expandedBytes = 0;
    this.#memberCount = 0;
    if (this.version === VERSION.valkey9 && type > LAST_SHARED_TYPE) {
      this.#collection(type, this.#valkeyCollections, []);
      return;
    }
    if (type === TYPE.string) {
      this.#sink.string(this.string());
      return;
    }
    if (STREAM_TYPES.includes(type)) {
      this.#stream(type);
      return;
    }
    this.#collection(type, this.#collections, UNSUPPORTED_TYPES);
  }

  /** A length that must be exact. */
  uint64(): Uint64 {
    const first = this.input.byte();
    return first === LENGTH_64_BITS ? toUint64(this.input.take(8).readBigUInt64BE()) : this.length(first);
  }

  #collection(type: number, readers: ReadonlyMap<number, () => void>, unsupported: TypeNames): void {
    const readCollection = readers.get(type);
    if (!readCollection) throw unreadableType(type, unsupported);
    readCollection();
    if (this.#memberCount === 0) throw new EmptyCollectionError('the collection is empty');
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

  /** Each field follows its deadline, which is 0 for none, and else counts from `baseMs`. */
  #expiringTable(baseMs: number): void {
    this.#sink.expiringHash();
    this.#repeat(() => {
      const offsetMs = Number(this.uint64());
      this.#expiringField(this.string(), this.string(), offsetMs && baseMs + offsetMs);
    });
  }

  #expiringListpack(startsWithSoonest: boolean): void {
    if (startsWithSoonest) this.input.take(8);
    this.#sink.expiringHash();
    const triple: Buffer[] = [];
    for (const entry of listpackEntries(this.string())) {
      if (triple.push(entry) < 3) continue;
      const deadlineMs =
        parseInt64(entry, 0, entry.length) ?? this.input.fail('has a field whose deadline is no number');
      this.#expiringField(triple[0]!, triple[1]!, Number(deadlineMs));
      triple.length = 0;
    }
    this.input.expect(triple.length === 0, 'has a field without a value or a deadline');
  }

  /** A deadline beyond ours, which is in the year 10889, becomes that. */
  #valkeyHash(): void {
    this.#sink.expiringHash();
    this.#repeat(() => {
      const [field, value, statedMs] = [this.string(), this.string(), Number(this.input.signed(8))];
      const deadlineMs = statedMs === VALKEY_NO_DEADLINE ? 0 : Math.min(statedMs || 1, MAX_FIELD_DEADLINE_MS);
      this.#expiringField(field, value, deadlineMs);
    });
  }

  #expiringField(field: Buffer, value: Buffer, deadlineMs: number): void {
    const sink = this.#sink;
    this.input.expect(
      deadlineMs >= 0 && deadlineMs <= MAX_FIELD_DEADLINE_MS,
      'has a field whose deadline is out of range',
    );
    this.#count(deadlineMs === 0 ? sink.hashField(field, value) : sink.expiringField(field, value, deadlineMs));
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
