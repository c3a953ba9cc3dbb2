import type { KeyRef } from '../key-ref.js';
import type { Store } from '../store.js';
import type { UndoLog } from '../undo-log.js';
import type { Dictionary } from './dictionary.js';

// Writes to a key whose large value is a `Dictionary`. They are functions of their own because a closure makes the
// function around it allocate on every path.

export function dictionaryOf(keyRef: KeyRef): Dictionary | undefined {
  return keyRef.large as Dictionary | undefined;
}

function expectEdit(undo: UndoLog, dictionary: Dictionary, key: Buffer): void {
  const pair = dictionary.get(key, 0, key.length);
  const old = pair && Buffer.from(pair.bytes.subarray(pair.valueStart, pair.valueEnd));
  undo.expectEdit(dictionary, (value) =>
    old ? value.set(key, 0, key.length, old, 0, old.length) : value.delete(key, 0, key.length),
  );
}

/** True if the key is new. */
export function setPair(
  store: Store,
  keyRef: KeyRef,
  key: Uint8Array,
  start: number,
  end: number,
  value: Uint8Array,
  valueStart: number,
  valueEnd: number,
): boolean {
  const dictionary = keyRef.large as Dictionary;
  const { size } = dictionary;
  if (store.undo) expectEdit(store.undo, dictionary, Buffer.from(key.subarray(start, end)));
  store.editLarge(keyRef, () => dictionary.set(key, start, end, value, valueStart, valueEnd));
  return dictionary.size > size;
}

/** True if the key was there. With the last one, the key that holds the dictionary is deleted. */
export function deletePair(store: Store, keyRef: KeyRef, key: Uint8Array, start: number, end: number): boolean {
  const dictionary = keyRef.large as Dictionary;
  if (!dictionary.has(key, start, end)) return false;
  if (dictionary.size === 1) {
    store.delete(keyRef);
    return true;
  }
  if (store.undo) expectEdit(store.undo, dictionary, Buffer.from(key.subarray(start, end)));
  store.editLarge(keyRef, () => dictionary.delete(key, start, end));
  return true;
}
