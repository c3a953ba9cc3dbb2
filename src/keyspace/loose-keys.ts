import { ByteWriter } from '../protocol/byte-writer.js';
import type { Ref } from './arena.js';
import { Databases } from './databases.js';
import type { KeyHasher } from './key-hash.js';
import { KeyRef } from './key-ref.js';
import { writeEndOfParts, writePart } from './large-value.js';
import { SnapshotLoader, type Stores, writeKey } from './snapshot-format.js';
import type { Store } from './store.js';
import { StoreContext } from './store-context.js';

// Chosen keys, as one whole chunk of the snapshot format. This is how MIGRATE sends them.

function* keyRefsOf(store: Store, keys: readonly Buffer[]): Generator<KeyRef> {
  const keyRef = new KeyRef();
  for (const key of keys) {
    store.find(keyRef, key, 0, key.length);
    if (keyRef.exists) yield keyRef;
  }
}

/** Copies of the records' keys. */
export function keysAt(store: Store, refs: readonly Ref[]): Buffer[] {
  const keyRef = new KeyRef();
  return refs.map((ref) => {
    store.view(keyRef, ref);
    return Buffer.from(keyRef.key.subarray(keyRef.keyStart, keyRef.keyEnd));
  });
}

export function sizeOfKeys(store: Store, keys: readonly Buffer[]): number {
  let bytes = 0;
  for (const keyRef of keyRefsOf(store, keys))
    bytes += keyRef.isLarge ? store.largeValues.usedBytesOf(keyRef.handle) : keyRef.packedLength;
  return keys.reduce((sum, key) => sum + key.length, bytes);
}

export function saveKeys(store: Store, keys: readonly Buffer[]): Buffer {
  const out = new ByteWriter();
  for (const keyRef of keyRefsOf(store, keys)) {
    const parts = writeKey(out, store, keyRef);
    if (!parts) continue;
    for (const part of parts) writePart(out, part);
    writeEndOfParts(out);
  }
  return out.take();
}

export function deleteKeys(store: Store, keys: readonly Buffer[]): void {
  for (const keyRef of keyRefsOf(store, keys)) store.delete(keyRef);
}

export function loadKeys(stores: Stores, chunk: Buffer): void {
  const loader = new SnapshotLoader();
  loader.load(stores, chunk);
  loader.finish();
}

/** Whether the chunk is well formed, and has these keys of this slot and database and no others. It is tried apart. */
export function holdsExactly(
  { hasher, database }: Store,
  chunk: Buffer,
  slot: number,
  keys: readonly Buffer[],
): boolean {
  const trial = triedApart(hasher, chunk);
  if (!trial || trial.tokens.store || trial.storeOf(database).index.countInSlot(slot) !== keys.length) return false;
  deleteKeys(trial.storeOf(database), keys);
  return trial.sum(({ index }) => index.keyCount) === 0;
}

/** Whether the chunk is well formed, and has nothing but tokens of this slot. It is tried apart. */
export function holdsOnlyTokens(hasher: KeyHasher, chunk: Buffer, slot: number): boolean {
  const trial = triedApart(hasher, chunk);
  return trial?.stores.length === 0 && trial.tokens.count === trial.tokens.countInSlot(slot);
}

function triedApart(hasher: KeyHasher, chunk: Buffer): Databases | undefined {
  const trial = new Databases(hasher, new StoreContext());
  try {
    loadKeys(trial, chunk);
    return trial;
  } catch {
    return undefined;
  }
}
