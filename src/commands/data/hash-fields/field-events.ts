import type { KeyRef } from '../../../keyspace/key-ref.js';
import type { Call } from '../../call.js';
import { FieldList } from '../../field-list.js';

const named = new FieldList();

/** Whether anyone listens for the names of the fields in an event. Else they need not be gathered. */
export function wantsFields({ listener }: Call): boolean {
  return listener?.wantsFields?.() === true;
}

/** Tells of an event of a hash and of its fields, and empties the list. */
export function notifyFields(call: Call, event: string, keyRef: KeyRef, fields: FieldList): void {
  call.notify('h', event, keyRef);
  if (wantsFields(call)) call.listener?.onFieldEvent?.(event, keyRef, fields);
  fields.clear();
}

/** Like `notifyFields`, for the fields in every `step`th argument of `[first, end)`. */
export function notifyNamedFields(
  call: Call,
  event: string,
  keyRef: KeyRef,
  first: number,
  end: number,
  step = 1,
): void {
  if (!wantsFields(call)) {
    call.notify('h', event, keyRef);
    return;
  }
  named.clear();
  for (let i = first; i < end; i += step) named.addArgument(call.argv, i);
  notifyFields(call, event, keyRef, named);
}
