import type { KeyRef } from '../keyspace/key-ref.js';
import type { FieldList } from './field-list.js';

/** The letter by which `notify-keyspace-events` selects an event. */
export type EventClass = 'g' | '$' | 'l' | 's' | 'h' | 'z' | 't' | 'x' | 'e' | 'm' | 'n' | 'o' | 'c';

/** Hears of keyspace events while a command runs, and so before they have committed. */
export interface EventListener {
  /** `keyRef` is valid only during the call. */
  onEvent(eventClass: EventClass, event: string, keyRef: KeyRef): void;
  /** Whether `onFieldEvent` should be called, for which a command must gather the names. */
  wantsFields?(): boolean;
  /** Follows an event of a hash, with the fields that it is about. Both are valid only during the call. */
  onFieldEvent?(event: string, keyRef: KeyRef, fields: FieldList): void;
  /** The latest write changed nothing but a stream's entries or, with a name, nothing but that group. */
  onStreamEdit?(keyRef: KeyRef, groupName: string | undefined): void;
}
