import type { KeyRef } from '../keyspace/key-ref.js';

/** The letter by which `notify-keyspace-events` selects an event. */
export type EventClass = 'g' | '$' | 'l' | 's' | 'h' | 'z' | 't' | 'x' | 'e' | 'm' | 'n' | 'o' | 'c';

/** Hears of keyspace events while a command runs, and so before they have committed. */
export interface EventListener {
  /** `keyRef` is valid only during the call. */
  onEvent(eventClass: EventClass, event: string, keyRef: KeyRef): void;
  /** The latest write changed nothing but a stream's entries or, with a name, nothing but that group. */
  onStreamEdit?(keyRef: KeyRef, groupName: string | undefined): void;
}
