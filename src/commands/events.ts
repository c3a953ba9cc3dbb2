import type { Entry } from '../keyspace/entry.js';

/** The letter by which `notify-keyspace-events` selects an event. */
export type EventClass = 'g' | '$' | 'l' | 's' | 'h' | 'z' | 't' | 'x' | 'e' | 'm' | 'n';

/** Hears of keyspace events while a command runs, and so before they have committed. */
export interface EventListener {
  /** The entry's key is valid only during the call. */
  onEvent(eventClass: EventClass, event: string, entry: Entry): void;
  /** The latest write changed nothing but a stream's entries or, with a name, nothing but that group. */
  onStreamEdit?(entry: Entry, groupName: string | undefined): void;
}
