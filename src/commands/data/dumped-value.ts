import { hashFields } from '../../keyspace/hash-value.js';
import { forEachWithDeadline } from '../../keyspace/hashes/expiring-hash-value.js';
import { type KeyRef, NO_DEADLINE } from '../../keyspace/key-ref.js';
import { listLength, listMembers } from '../../keyspace/lists/list-reading.js';
import { HASH, LIST, SET, SORTED_SET, STREAM, STRING } from '../../keyspace/record.js';
import { setMembers } from '../../keyspace/set-value.js';
import { forEachScored, readSortedSet } from '../../keyspace/sorted-sets/sorted-set-value.js';
import type { Stream } from '../../keyspace/streams/stream.js';
import { stringBytes, stringLength, stringPieces } from '../../keyspace/string-value.js';
import { MAX_MESSAGE_BYTES } from '../../protocol/limits.js';
import { TYPE, VERSION } from '../../rdb/format.js';
import { PayloadWriter } from '../../rdb/payload.js';
import type { Call } from '../call.js';
import { dumpStream } from './streams/dumped-stream.js';

function dumpString(keyRef: KeyRef): PayloadWriter {
  const out = new PayloadWriter(TYPE.string, MAX_MESSAGE_BYTES);
  const length = stringLength(keyRef);
  if (keyRef.large) out.stringOfPieces(length, stringPieces(keyRef, 0, length));
  else out.string(stringBytes(keyRef));
  return out;
}

function beginCollection(call: Call, type: number, size: number): PayloadWriter {
  call.expectWork(size);
  const out = new PayloadWriter(type, MAX_MESSAGE_BYTES);
  out.length(size);
  return out;
}

function dumpList(call: Call, keyRef: KeyRef): PayloadWriter {
  const out = beginCollection(call, TYPE.list, listLength(keyRef));
  for (const member of listMembers(keyRef)) out.string(member);
  return out;
}

function dumpPairs(call: Call, keyRef: KeyRef): PayloadWriter {
  const isHash = keyRef.type === HASH;
  const pairs = isHash ? hashFields(keyRef) : setMembers(keyRef);
  const out = beginCollection(call, isHash ? TYPE.hash : TYPE.set, pairs.size);
  pairs.forEach(({ bytes, keyStart, keyEnd, valueStart, valueEnd }) => {
    out.string(bytes, keyStart, keyEnd);
    if (isHash) out.string(bytes, valueStart, valueEnd);
  });
  return out;
}

/** As Redis 7.4 writes a table: the soonest deadline, and before each field its own, counted from 1 there. */
function dumpExpiringHash(call: Call, keyRef: KeyRef, soonestMs: number): PayloadWriter {
  const { size } = hashFields(keyRef);
  call.expectWork(2 * size);
  const out = new PayloadWriter(TYPE.expiringHash, MAX_MESSAGE_BYTES);
  out.needVersion(VERSION.redis74);
  out.time(soonestMs);
  out.length(size);
  forEachWithDeadline(keyRef, ({ bytes, keyStart, keyEnd, valueStart, valueEnd }, deadlineMs) => {
    out.uint64(deadlineMs === NO_DEADLINE ? 0 : deadlineMs - soonestMs + 1);
    out.string(bytes, keyStart, keyEnd);
    out.string(bytes, valueStart, valueEnd);
  });
  return out;
}

function dumpHash(call: Call, keyRef: KeyRef): PayloadWriter {
  const soonestMs = call.store.soonestFieldDeadlineOf(keyRef);
  return soonestMs === NO_DEADLINE ? dumpPairs(call, keyRef) : dumpExpiringHash(call, keyRef, soonestMs);
}

function dumpSortedSet(call: Call, keyRef: KeyRef): PayloadWriter {
  const out = beginCollection(call, TYPE.sortedSet, readSortedSet(keyRef).size);
  forEachScored(keyRef, (bytes, start, end, score) => {
    out.string(bytes, start, end);
    out.score(score);
  });
  return out;
}

/** The payload for a key that exists. Throws RdbError if it would be too long for a reply. */
export function dumpValue(call: Call, keyRef: KeyRef): Buffer {
  call.expectBytes(call.store.usedBytesOf(keyRef));
  switch (keyRef.type) {
    case STRING:
      return dumpString(keyRef).finish();
    case LIST:
      return dumpList(call, keyRef).finish();
    case SET:
      return dumpPairs(call, keyRef).finish();
    case HASH:
      return dumpHash(call, keyRef).finish();
    case SORTED_SET:
      return dumpSortedSet(call, keyRef).finish();
    case STREAM:
      return dumpStream(call, keyRef.large as Stream).finish();
    default:
      throw new Error(`the type ${keyRef.type} has no payload`);
  }
}
