/*
 * The content of a log entry. An *effect* is a write as the log holds it: a command that replays to the same state on
 * every node. Most requests are their own effect. One that depends on the clock or on chance logs its outcome instead,
 * so `SET key value EX 10` is logged with an absolute deadline, and `SPOP` as `SREM`.
 */

import { MAX_DATABASES } from '../../shardgroups/databases.js';
import type { KeyRef } from '../keyspace/key-ref.js';
import type { Argv } from '../protocol/argv.js';
import { ArrayParser, ASTERISK } from '../protocol/array-parser.js';
import { ByteWriter, SLAB_BYTES } from '../protocol/byte-writer.js';
import { viewOf } from '../protocol/bytes.js';
import type { Int64 } from '../protocol/int64.js';
import { SetEffect, TOKEN_EFFECT } from './set-effect.js';

// A payload is this byte, the leader's clock as a little-endian double, then each effect as a RESP array.
const EFFECTS_PAYLOAD = 1;
export const METADATA_EFFECT = 'metadata';
const TOKEN_HEAD = viewOf(Buffer.from(`*3\r\n$${TOKEN_EFFECT.length}\r\n${TOKEN_EFFECT}\r\n`));
const TOKEN_HEAD_BYTES = TOKEN_HEAD.byteLength;
const HEADER_BYTES = 9;
// An effect in another database than 0 follows this byte and a little-endian u16. So each effect stands by itself.
const IN_DATABASE = 0x40;
const IN_DATABASE_BYTES = 3;
// A payload that outgrows its slab is copied into a larger one. So slabs grow until each holds several payloads, which
// the log then lets go of in order.
const PAYLOADS_PER_SLAB = 8;
const MAX_SLAB_BYTES = 512 * 1024;

/** Gathers effects into the payload of one log entry. */
export class EffectWriter {
  readonly #out = new ByteWriter();

  constructor(public maxBytes = Number.POSITIVE_INFINITY) {}

  /** The size of the payload so far; 0 if it has no effect. */
  get length(): number {
    return this.#out.length;
  }

  /**
   * Whether the payload has passed `maxBytes`, and so is fit only for `truncate`. It then takes no more elements, since
   * those of one command could outgrow the largest buffer.
   */
  get isOverfull(): boolean {
    return this.#out.length > this.maxBytes;
  }

  /** Returns the payload, which never changes afterwards, and starts the next. */
  take(nowMs: number): Buffer {
    this.#start();
    const payload = this.#out.take();
    payload.writeDoubleLE(nowMs, 1);
    if (payload.length > this.#out.slabBytes / PAYLOADS_PER_SLAB)
      this.#out.slabBytes = Math.min(2 * this.#out.slabBytes, MAX_SLAB_BYTES);
    return payload;
  }

  /** Drops the effects that came after the payload had this size. */
  truncate(length: number): void {
    // Effects that are dropped can use up slabs, and then each short payload in the log would keep a large one alive.
    if (length < this.length) this.#out.slabBytes = SLAB_BYTES;
    this.#out.truncate(length);
  }

  /** A request that is its own effect. */
  request(argv: Argv, database: number): void {
    this.#startIn(database);
    this.#out.view(argv.view, argv.requestStart, argv.requestEnd);
  }

  /** A change that is no command. Its two parts mean nothing at this level. */
  metadata(head: Uint8Array, bytes: Uint8Array): void {
    this.#start();
    this.#out.numberLine(ASTERISK, 3);
    this.#out.bulkText(METADATA_EFFECT);
    this.#out.bulk(head);
    this.#out.bulk(bytes);
  }

  /** The effect that stores a token, whose key is `key[0, keyBytes)`. Tokens belong to no database. */
  token(key: DataView, keyBytes: number, value: ByteWriter): void {
    this.#start();
    this.#out.view(TOKEN_HEAD, 0, TOKEN_HEAD_BYTES);
    this.#out.bulkView(key, 0, keyBytes);
    this.#out.bulkView(value.bufferView, value.start, value.end);
  }

  /** Starts the effect `name key …`. Exactly `moreArguments` calls of `argument` or `text` must follow. */
  begin(name: string, { database, key, keyStart, keyEnd }: KeyRef, moreArguments: number): void {
    this.#startIn(database);
    this.#out.numberLine(ASTERISK, 2 + moreArguments);
    this.#out.bulkText(name);
    this.#out.bulk(key, keyStart, keyEnd);
  }

  argument(argv: Argv, index: number): void {
    this.#out.bulkView(argv.view, argv.start(index), argv.end(index));
  }

  /** Stands for a call of `argument` for each one after `index`. */
  argumentsAfter(argv: Argv, index: number): void {
    this.#out.view(argv.view, argv.end(index) + '\r\n'.length, argv.requestEnd);
  }

  bytes(bytes: Uint8Array, start: number, end: number): void {
    if (!this.isOverfull) this.#out.bulk(bytes, start, end);
  }

  text(text: string | Int64): void {
    if (!this.isOverfull) this.#out.bulkText(String(text));
  }

  #startIn(database: number): void {
    this.#start();
    if (database === 0) return;
    this.#out.byte(IN_DATABASE);
    this.#out.byte(database & 0xff);
    this.#out.byte(database >>> 8);
  }

  #start(): void {
    const out = this.#out;
    if (out.length > 0) return;
    out.reserve(HEADER_BYTES);
    out.buffer[out.end] = EFFECTS_PAYLOAD;
    out.end += HEADER_BYTES;
  }
}

/** What a leader has logged must replay whatever this node's limits are. */
const NO_LIMITS = { maxArguments: 2 ** 30, maxBulkBytes: 2 ** 31, maxRequestBytes: 2 ** 31 };

/** Reads a payload back. */
export class EffectReader {
  readonly leaderClockMs: number;
  /** Of the effect that was read last. */
  database = 0;
  readonly #payload: Buffer;
  readonly #parser = new ArrayParser(NO_LIMITS);
  readonly #set: SetEffect;
  #at = HEADER_BYTES;

  constructor(payload: Buffer) {
    if (payload.length < HEADER_BYTES || payload[0] !== EFFECTS_PAYLOAD) throw new Error('the entry holds no effects');
    this.#payload = payload;
    this.leaderClockMs = payload.readDoubleLE(1);
    this.#set = new SetEffect(payload);
  }

  /** Where the next effect starts in the payload. */
  get position(): number {
    return this.#at;
  }

  /** Like `next`, if the next effect is a `SetEffect`. Otherwise it stays the next. */
  nextSet(): SetEffect | undefined {
    const set = this.#set;
    if (!set.read(this.#readDatabase())) return undefined;
    this.#at = set.end;
    return set;
  }

  /** The next effect, valid until the next call. */
  next(): Argv | undefined {
    const payload = this.#payload;
    const { argv } = this.#parser;
    if (this.#at === payload.length) return undefined;
    const start = this.#readDatabase();
    if (payload[start] !== ASTERISK || !this.#parser.parse(payload, start, payload.length) || argv.count === 0) {
      throw new Error(`the effect at byte ${this.#at} is malformed`);
    }
    this.#at = argv.requestEnd;
    return argv;
  }

  /** Returns where the next effect's array starts. */
  #readDatabase(): number {
    const at = this.#at;
    const hasNumber = this.#payload[at] === IN_DATABASE;
    this.database = hasNumber ? this.#payload.readUInt16LE(at + 1) : 0;
    if (this.database >= MAX_DATABASES) throw new Error(`the effect at byte ${at} is for database ${this.database}`);
    return hasNumber ? at + IN_DATABASE_BYTES : at;
  }
}
