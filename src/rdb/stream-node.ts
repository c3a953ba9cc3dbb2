import { type Int64, parseInt64, toInt64 } from '../protocol/int64.js';
import { addUint64, type StreamId, toUint64, type Uint64 } from '../protocol/stream-id.js';
import { listpackEntries } from './containers.js';
import { RdbError } from './errors.js';
import type { ListpackWriter } from './listpack-writer.js';

/*
 * Redis stores a stream's entries in nodes. Each has a base id, and a listpack of
 *
 *   live entries, deleted entries, the number of shared fields, those fields, 0
 *
 * and then, for each entry,
 *
 *   flags, ms and seq less the base's, the values of the shared fields or else a count and pairs, the items so far
 */
const DELETED = 1;
const SHARES_FIELDS = 2;
const ID_AND_FLAGS_ITEMS = 3;

export const RAW_ID_BYTES = 16;

export interface NodeEntry {
  readonly id: StreamId;
  /** Fields and values in turn. */
  readonly strings: readonly Buffer[];
}

export function readRawId(bytes: Buffer): StreamId {
  if (bytes.length !== RAW_ID_BYTES) throw new RdbError('a stream has an id of a false size');
  return { ms: toUint64(bytes.readBigUInt64BE(0)), seq: toUint64(bytes.readBigUInt64BE(8)) };
}

export function rawId({ ms, seq }: StreamId): Buffer {
  const bytes = Buffer.allocUnsafe(RAW_ID_BYTES);
  bytes.writeBigUInt64BE(BigInt(seq), bytes.writeBigUInt64BE(BigInt(ms)));
  return bytes;
}

function expect(holds: boolean, fault: string): asserts holds {
  if (!holds) throw new RdbError(`a node of a stream ${fault}`);
}

class NodeReader {
  readonly #items: Iterator<Buffer>;

  constructor(
    listpack: Buffer,
    private readonly onItem: () => void,
  ) {
    this.#items = listpackEntries(listpack);
  }

  string(): Buffer {
    const { done, value } = this.#items.next();
    expect(!done, 'is cut short');
    this.onItem();
    return value;
  }

  integer(): Int64 {
    const text = this.string();
    const value = parseInt64(text, 0, text.length);
    expect(value !== undefined, 'has a string in the place of a number');
    return value;
  }

  count(): number {
    const count = this.integer();
    expect(count >= 0, 'has a negative count');
    return Number(count);
  }

  strings(count: number): Buffer[] {
    const strings: Buffer[] = [];
    while (strings.length < count) strings.push(this.string());
    return strings;
  }

  expectEnd(): void {
    expect(this.#items.next().done === true, 'goes on after its last entry');
  }
}

export interface NodeCosts {
  /** Told of each item of the listpack. */
  onItem(): void;
  /** Told of the shared fields, for each live entry that has them. */
  onRepeat(bytes: number): void;
}

/** The live entries of a node. */
export function* nodeEntries(base: StreamId, listpack: Buffer, costs: NodeCosts): Generator<NodeEntry> {
  const input = new NodeReader(listpack, costs.onItem);
  let liveLeft = input.count();
  const count = liveLeft + input.count();
  const fields = input.strings(input.count());
  const fieldBytes = fields.reduce((sum, { length }) => sum + length, 0);
  expect(input.integer() === 0, 'has no end to its shared fields');
  for (let i = 0; i < count; i++) {
    const flags = input.count();
    const id = { ms: addUint64(base.ms, input.integer()), seq: addUint64(base.seq, input.integer()) };
    const sharesFields = (flags & SHARES_FIELDS) !== 0;
    const stored = input.strings(sharesFields ? fields.length : 2 * input.count());
    expect(stored.length > 0, 'has an entry without fields');
    expect(input.integer() === ID_AND_FLAGS_ITEMS + stored.length + Number(!sharesFields), 'has a false entry size');
    if (flags & DELETED) continue;
    if (sharesFields) costs.onRepeat(fieldBytes);
    liveLeft--;
    yield { id, strings: sharesFields ? interleave(fields, stored) : stored };
  }
  expect(liveLeft === 0, 'has a false count');
  input.expectEnd();
}

function interleave(fields: readonly Buffer[], values: readonly Buffer[]): Buffer[] {
  const strings: Buffer[] = [];
  for (let i = 0; i < fields.length; i++) strings.push(fields[i]!, values[i]!);
  return strings;
}

/** Modulo 2^64, as Redis adds it back. */
function difference(value: Uint64, base: Uint64): Int64 {
  if (typeof value === 'number' && typeof base === 'number') return value - base;
  return toInt64(BigInt.asIntN(64, BigInt(value) - BigInt(base)))!;
}

/** The listpack of a node whose base is its first entry's id. */
export function packNode(out: ListpackWriter, entries: readonly NodeEntry[]): Buffer {
  const { id: base, strings: first } = entries[0]!;
  for (const count of [entries.length, 0, first.length / 2]) out.integer(count);
  for (let i = 0; i < first.length; i += 2) out.string(first[i]!);
  out.integer(0);
  for (const { id, strings } of entries) {
    const sharesFields = strings.length === first.length && first.every((text, i) => i % 2 || text.equals(strings[i]!));
    const step = sharesFields ? 2 : 1;
    out.integer(sharesFields ? SHARES_FIELDS : 0);
    out.integer(difference(id.ms, base.ms));
    out.integer(difference(id.seq, base.seq));
    if (!sharesFields) out.integer(strings.length / 2);
    for (let i = step - 1; i < strings.length; i += step) out.string(strings[i]!);
    out.integer(ID_AND_FLAGS_ITEMS + strings.length / step + Number(!sharesFields));
  }
  return out.take();
}
