import type { KeyRef } from '../../../keyspace/key-ref.js';
import type { Side } from '../../../keyspace/lists/list-page.js';
import { ListCursor } from '../../../keyspace/lists/list-reading.js';
import { LIST } from '../../../keyspace/record.js';
import type { Call } from '../../call.js';

export function listToRead(call: Call): KeyRef {
  return call.expectType(call.forRead(1), LIST);
}

export function listToWrite(call: Call, index: number, keyRef = call.keyRef): KeyRef {
  return call.expectType(call.forWrite(index, keyRef), LIST);
}

/** Replies with `count` members, from `index` towards `side`, and no array around them. It can throw. */
export function replyMembers(call: Call, keyRef: KeyRef, index: number, side: Side, count: number): void {
  // Nobody reads the replies of a replay.
  if (count === 0 || call.mode === 'replay') return;
  if (count > 1) call.expectWork(count);
  const cursor = new ListCursor(keyRef, index, side);
  for (let i = 0; i < count; i++) {
    cursor.next();
    call.expectBytes(cursor.end - cursor.start);
    call.reply.bulk(cursor.bytes, cursor.start, cursor.end);
  }
}
