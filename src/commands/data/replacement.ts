// The keyspace events of a command that puts a whole new value in the place of another.

import type { KeyRef } from '../../keyspace/key-ref.js';
import type { Call } from '../call.js';

/** No type has this tag. */
const NO_VALUE = 0;

/** Call this before the write, and `notifyReplaced` with its result afterwards. */
export function typeBefore(keyRef: KeyRef): number {
  return keyRef.exists ? keyRef.type : NO_VALUE;
}

export function notifyReplaced(call: Call, keyRef: KeyRef, oldType: number): void {
  if (oldType === NO_VALUE) return;
  call.notify('o', 'overwritten', keyRef);
  if (keyRef.type !== oldType) call.notify('c', 'type_changed', keyRef);
}
