import type { KeyRef } from '../../keyspace/key-ref.js';
import { LargeString } from '../../keyspace/large-string.js';
import { stringLength } from '../../keyspace/string-value.js';
import type { Call } from '../call.js';

/** The bytes `[start, end)` of a string that exists. */
export function replyStringRange(call: Call, keyRef: KeyRef, start: number, end: number): void {
  if (keyRef.large instanceof LargeString) {
    call.expectBytes(end - start);
    call.reply.bulkPieces(end - start, keyRef.large.read(start, end));
    return;
  }
  const { valueStart } = keyRef;
  call.reply.bulkView(keyRef.region.view, valueStart + start, valueStart + end);
}

/** The whole string, or nil if the key does not exist. */
export function replyString(call: Call, keyRef: KeyRef): void {
  if (keyRef.exists) replyStringRange(call, keyRef, 0, stringLength(keyRef));
  else call.reply.nil();
}
