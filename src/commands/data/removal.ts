import type { Entry } from '../../keyspace/entry.js';
import type { Call } from '../call.js';

/** Tells of a removal, and of the key's end if that was its last member. */
export function notifyRemoval(call: Call, eventClass: 'l' | 'h' | 's' | 'z', event: string, entry: Entry): void {
  call.notify(eventClass, event, entry);
  if (!entry.exists) call.notify('g', 'del', entry);
}

export function deleteKey(call: Call, entry: Entry): void {
  call.store.delete(entry);
  call.notify('g', 'del', entry);
}

/** For a command that would store an empty result. */
export function deleteIfExists(call: Call, entry: Entry): void {
  if (entry.exists) deleteKey(call, entry);
}
