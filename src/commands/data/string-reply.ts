import type { Entry } from '../../keyspace/entry.js';
import { LargeString } from '../../keyspace/large-string.js';
import { stringLength } from '../../keyspace/string-value.js';
import type { Call } from '../call.js';

/** The bytes `[start, end)` of a string that exists. */
export function replyStringRange(call: Call, entry: Entry, start: number, end: number): void {
  if (entry.large instanceof LargeString) {
    call.expectBytes(end - start);
    call.reply.bulkPieces(end - start, entry.large.read(start, end));
    return;
  }
  const { valueStart } = entry;
  call.reply.bulkView(entry.region.view, valueStart + start, valueStart + end);
}

/** The whole string, or nil if the key does not exist. */
export function replyString(call: Call, entry: Entry): void {
  if (entry.exists) replyStringRange(call, entry, 0, stringLength(entry));
  else call.reply.nil();
}
