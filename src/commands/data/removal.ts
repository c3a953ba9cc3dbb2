import type { KeyRef } from '../../keyspace/key-ref.js';
import type { Call } from '../call.js';

/** Tells of a removal, and of the key's end if that was its last member. */
export function notifyRemoval(call: Call, eventClass: 'l' | 'h' | 's' | 'z', event: string, keyRef: KeyRef): void {
  call.notify(eventClass, event, keyRef);
  if (!keyRef.exists) call.notify('g', 'del', keyRef);
}

export function deleteKey(call: Call, keyRef: KeyRef): void {
  call.store.delete(keyRef);
  call.notify('g', 'del', keyRef);
}

/** For a command that would store an empty result. */
export function deleteIfExists(call: Call, keyRef: KeyRef): void {
  if (keyRef.exists) deleteKey(call, keyRef);
}
