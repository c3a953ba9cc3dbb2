import { asText, oneOf, shapeOf } from '../../raft/codec/codec.js';
import { emptyLargeValue } from '../keyspace/empty-large-value.js';
import { KeyRef } from '../keyspace/key-ref.js';
import { type LargeValue, PART_HEADER_BYTES } from '../keyspace/large-value.js';
import {
  deadlineOnArrival,
  type KeyItem,
  measureItem,
  readKeyItem,
  SnapshotLoader,
  type Stores,
} from '../keyspace/snapshot-format.js';
import type { NamedChunk } from './sections/section.js';

/** `keys` are whole. A `part` goes on with the value of that name, and a `mark` only records its name. */
export const asLoadChange = shapeOf({ type: oneOf('load'), step: oneOf('keys', 'part', 'mark', 'drop'), name: asText });
export type LoadChange = ReturnType<typeof asLoadChange>;

/** Every name starts with it, which keeps them apart from the names of slot moves. */
export const LOAD_PREFIX = 'load:';

/** In a snapshot it stands for a mark. No key item begins with it. */
const MARK = Buffer.from([0xff]);

export interface PartialValue extends KeyItem {
  readonly value: LargeValue;
  /** All that it was built from, which a snapshot needs. */
  readonly parts: Buffer[];
}

/** Each key of the chunk replaces the one of its name. */
export function replaceKeys(stores: Stores, chunk: Buffer, isExpected?: (slot: number) => boolean): void {
  const loader = new SnapshotLoader(isExpected, { replaces: true });
  loader.load(stores, chunk);
  loader.finish();
}

/** Values that are too large for one entry of the log. Each is built apart, and becomes a key with its last part. */
export class PartialValues {
  readonly values = new Map<string, PartialValue>();
  /** Values that are finished, so that a last part is safe to send again, and the restore or import that is under way. */
  readonly marks = new Set<string>();

  get names(): string[] {
    return [...this.values.keys(), ...this.marks];
  }

  get usedBytes(): number {
    let bytes = 0;
    for (const { value, parts } of this.values.values())
      bytes += parts.reduce((sum, { length }) => sum + length, value.usedBytes);
    return bytes;
  }

  /** `bytes` must never change afterwards. A part that throws has changed no key, and its value must be dropped. */
  apply(stores: Stores, { step, name }: LoadChange, bytes: Buffer): void {
    if (step === 'keys') replaceKeys(stores, bytes);
    else if (step === 'part') this.addPart(stores, name, bytes);
    else if (step === 'mark') this.marks.add(name);
    else if (!this.marks.delete(name)) this.values.delete(name);
  }

  toSnapshot(): NamedChunk[] {
    const parts = [...this.values].flatMap(([name, { parts }]) => parts.map((chunk) => ({ name, chunk })));
    return [...parts, ...[...this.marks].map((name) => ({ name, chunk: MARK }))];
  }

  restore(stores: Stores, name: string, chunk: Buffer): void {
    if (chunk.equals(MARK)) this.marks.add(name);
    else this.addPart(stores, name, Buffer.from(chunk));
  }

  /** The first part is the key item alone. Each of the others is a run of whole part items. */
  private addPart(stores: Stores, name: string, bytes: Buffer): void {
    const partial = this.values.get(name);
    if (!partial) {
      const item = readHead(bytes);
      this.values.set(name, {
        ...item,
        value: emptyLargeValue(item.type, stores.storeOf(item.database).hasher),
        parts: [bytes],
      });
      return;
    }
    const { database, key, type, value, deadlineMs, parts } = partial;
    for (let at = 0, end = 0; at < bytes.length; at = end) {
      end = at + measureItem(bytes, at, bytes.length, true);
      if (end > bytes.length) throw new Error('a part is cut short');
      if (end - at > PART_HEADER_BYTES) {
        value.loadPart(bytes, at + PART_HEADER_BYTES, end);
        continue;
      }
      if (end < bytes.length) throw new Error('a value goes on after its end');
      value.finishLoad?.();
      const keyRef = new KeyRef();
      const store = stores.storeOf(database);
      store.find(keyRef, key, 0, key.length);
      store.putLarge(keyRef, type, value, deadlineOnArrival(stores, database, deadlineMs));
      this.values.delete(name);
      this.marks.add(name);
    }
    parts.push(bytes);
  }
}

export function readHead(bytes: Buffer): KeyItem {
  const item = measureItem(bytes, 0, bytes.length, false) === bytes.length ? readKeyItem(bytes, 0) : undefined;
  if (!item?.isInParts) throw new Error('the first part is not the key of a large value');
  return item;
}
